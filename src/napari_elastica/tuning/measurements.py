"""Measure the range, the noise and the content of one channel, in sample windows."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import chain, product
from typing import Any

import numpy as np

from napari_elastica.models.chosen import NO_MARKS, Chosen
from napari_elastica.models.colour import to_opponent
from napari_elastica.models.defects import level_rows, unclip
from napari_elastica.models.dtypes import Doubles, Floats
from napari_elastica.models.elastica.schedule import elastica_scheme
from napari_elastica.models.elastica.solver import solve
from napari_elastica.models.problem import Problem, drain
from napari_elastica.models.quantiles import median, quantile
from napari_elastica.parameters import Parameters
from napari_elastica.tuning.contrast import measure_contrast
from napari_elastica.tuning.debris import without_debris
from napari_elastica.tuning.noise import Noise, estimate_noise, unshared_power
from napari_elastica.tuning.paper_noise import paper_noise_level
from napari_elastica.tuning.recipes import KINDS, RECIPES, Recipe, for_noise
from napari_elastica.tuning.risk import ADDED, Patches, Trial
from napari_elastica.tuning.sensor import (
    is_clipped,
    measure_row_noise,
    outlier_limit,
    quantisation_step,
    without_stars,
)

# The range leaves out this many pixels at each end, with their share limited to these bounds.
_HOT_PIXELS, _TAILS = 12, (0.002, 0.02)
# Scaled values are cut off here, so that their squares keep their precision in float32.
_LIMIT = 100
# Patches are clipped this far outside the range, so that a few bright pixels cannot dominate.
_MARGIN = 0.5
# This many values are enough to find the step between gray levels.
_FEW_VALUES = 50_000
# The least noise to assume: as a share of the faintest window's contrast, and of the range.
_FLOOR, _LEAST_FLOOR = 0.01, 0.001
# With noise of this many gray levels, a step of one level is no edge.
_DITHER = 0.8
# A recipe whose risk is higher by this share of the noise's variance gets 1/e of the weight.
_TIE = 0.004
# Optics blur every edge, so the recipe for soft edges gets this much off its risk.
_SOFT_LEAD = 0.006


class Measurements:
    """Measurements of windows that are all of one shape, (colours, height, width).

    Each measurement is made on first use, on the image scaled from ``data_range`` to [0, 1]. Colour
    is measured on the mean of its channels. ``pairs`` hold the brightness of some windows in their
    own plane and in others, as ``unshared_power`` takes them.
    """

    def __init__(self, windows: Sequence[Doubles], pairs: Sequence[Doubles] = ()) -> None:
        self.colours, self.as_read, self._pairs = len(windows[0]), windows, pairs
        self.is_empty = not any(np.isfinite(window).any() for window in windows)

    @cached_property
    def _values(self) -> Doubles:
        return _known(self.as_read)

    @cached_property
    def whole_range(self) -> tuple[float, float]:
        """The range of the values, including any debris."""
        return _robust_range(self._values)

    @cached_property
    def _tidy(self) -> Sequence[Doubles]:
        return without_debris(self.as_read)

    @cached_property
    def _tidy_values(self) -> Doubles:
        return self._values if self._tidy is self.as_read else _known(self._tidy)

    @cached_property
    def data_range(self) -> tuple[float, float]:
        """The range without debris."""
        return _robust_range(self._tidy_values)

    @property
    def span(self) -> float:
        """The length of ``data_range``."""
        return self.data_range[1] - self.data_range[0]

    @cached_property
    def _colours(self) -> list[Floats]:
        return [self._scaled(window) for window in self._tidy]

    @cached_property
    def _opponents(self) -> list[Floats]:
        return [to_opponent(window) for window in self._colours]

    @property
    def windows(self) -> list[Floats]:
        """The scaled brightness of each window, with NaN for debris."""
        return [window[0] for window in self._opponents]

    def _scaled(self, values: Doubles) -> Floats:
        return _scaled(values, *self.data_range)

    def has_measured(self, name: str) -> bool:
        """Whether a measurement has been made yet."""
        return name in vars(self)

    def saw_the_same(self, other: "Measurements") -> bool:
        """Whether the other has the same windows, and so would measure the same."""
        both = (self.as_read, other.as_read), (self._pairs, other._pairs)
        return all(np.array_equal(mine, theirs, equal_nan=True) for mine, theirs in both)

    @cached_property
    def lines(self) -> tuple[float, float]:
        """The standard deviations of the offsets that whole rows and whole columns have."""
        return measure_row_noise(self.windows), measure_row_noise([w.T for w in self.windows])

    def _without_lines(self, windows: list[Floats]) -> list[Floats]:
        if any(self.lines):
            windows = [window.copy() for window in windows]
            for window in windows:
                level_rows(window[0], self.lines[0])
                level_rows(window[0].T, self.lines[1])
        return windows

    @cached_property
    def _mended(self) -> tuple[list[Floats], Noise, tuple[float, ...]]:
        """The windows without offset lines and clipping, their noise, and where it was clipped."""
        unshared = unshared_power([self._scaled(pair) for pair in self._pairs])
        windows = self._without_lines(self._opponents)
        noise = estimate_noise(windows, unshared)
        if noise.profile:
            quietest = noise.level * min(factor for _, factor in noise.profile)
            if (sky := without_stars(windows, quietest)) is not windows:
                return windows, estimate_noise(sky, unshared), ()
        if noise.spectrum or self.is_empty:  # only white noise can be unclipped
            return windows, noise, ()
        ends = np.array([self._values.min(), self._values.max()])
        limits = self._scaled(ends)
        cuts = zip(ends.tolist(), limits, noise.at(limits) * math.sqrt(self.colours), strict=True)
        if not (clipped := [cut for cut in cuts if is_clipped(self._colours, *cut[1:])]):
            return windows, noise, ()
        windows = [window.copy() for window in self._colours]
        for plane, (_, limit, sigma) in product(chain(*windows), clipped):
            unclip(plane, limit, sigma)
        windows = self._without_lines([to_opponent(window) for window in windows])
        return windows, estimate_noise(windows, unshared), tuple(end for end, _, _ in clipped)

    @cached_property
    def noise(self) -> Noise:
        """The noise of the brightness. That of one colour channel is √colours times as much."""
        return self._mended[1]

    @property
    def clipped_at(self) -> tuple[float, ...]:
        """The values, in the image's units, at which white noise was cut off."""
        return self._mended[2]

    @cached_property
    def paper_noise(self) -> float:
        """The noise of one colour channel for the paper's schedule, in the image's units."""
        low, high = self.whole_range
        level = paper_noise_level(
            [_scaled(window.mean(axis=0), low, high) for window in self.as_read]
        )
        return level * math.sqrt(self.colours) * (high - low)

    @cached_property
    def step(self) -> float:
        """The distance between gray levels."""
        some = self._tidy_values[:: 1 + self._tidy_values.size // _FEW_VALUES]
        return quantisation_step(self._scaled(some), noisy=self.noise.level > _LEAST_FLOOR)

    @cached_property
    def contrast(self) -> float:
        """The objects' contrast in the fainter windows."""
        return measure_contrast(self.windows)

    @cached_property
    def floor(self) -> float:
        """The least noise to assume in one colour channel, even if the image is clean."""
        # Where the noise is too weak to dither gray levels or photons, one step is no edge.
        quietest = self.noise.level * min((factor for _, factor in self.noise.profile), default=1)
        banding = math.sqrt(max((_DITHER * self.step) ** 2 - self.colours * quietest**2, 0))
        is_drawing = self.step == 0  # a few exact levels, with neither texture nor shading
        return max(0 if is_drawing else _FLOOR * self.contrast, banding, _LEAST_FLOOR)

    @cached_property
    def outlier_limit(self) -> float:
        """The standard deviations from which a lone pixel is a defect, or 0 in a drawing."""

        def noise_at(brightness: Floats) -> Floats:
            return np.hypot(self.noise.at(brightness) * math.sqrt(self.colours), self.floor)

        planes = (self._scaled(window.mean(axis=0)) for window in self.as_read)
        return outlier_limit(planes, noise_at) if self.step else 0.0

    @cached_property
    def _patches(self) -> Patches:
        planes = [window[0].clip(-_MARGIN, 1 + _MARGIN) for window in self._mended[0]]
        return Patches(planes, self.noise)

    def best_blur(self, level: float, floor: float) -> float:
        """The best blur in pixels for a noise level and a floor, both of one colour channel."""
        level, floor = (min(one, _LIMIT) / math.sqrt(self.colours) for one in (level, floor))
        return self._patches.best_blur(level, floor)

    @cached_property
    def shares(self) -> dict[str, float]:
        """How well each kind of recipe denoises the image, as weights that sum to 1."""
        floor = self.floor / math.sqrt(self.colours)
        trial = Trial.of(self._patches.pixels, self.noise, floor)
        # The noise that the trial adds calls for a little more blur.
        blur = math.hypot(1, ADDED) * self._patches.best_blur(self.noise.level, floor)

        def risk(kind: str) -> float:
            return trial.risk(_reconstruct(RECIPES.recipe(kind, blur), trial))

        detailed, soft = risk("detailed"), risk("soft") - _SOFT_LEAD
        # Flat shapes have sharp edges, so their slow recipe cannot win where soft edges do.
        risks = np.array([risk("flat") if detailed < soft else math.inf, detailed, soft])
        weights = np.exp((risks.min() - risks) / _TIE)
        return dict(zip(KINDS, (weights / weights.sum()).tolist(), strict=True))


def _reconstruct(recipe: Recipe, trial: Trial) -> Floats:
    usual = median(trial.noise)
    fixed: dict[str, Any] = {"noise_level": usual, "noise_floor": 0, "texture_size": 0}
    parameters = Parameters(
        **for_noise(recipe, usual, 1.0) | fixed | NO_MARKS, mirrors=1, data_range=(0, 1)
    )
    problem = Problem(trial.image[None], (1.0, 1.0), level=trial.noise / np.float32(usual))
    parts = drain(solve(problem, elastica_scheme(Chosen.of(parameters))))
    return parts.structure[0] + parts.smooth[0]


def _scaled(values: Doubles, low: float, high: float) -> Floats:
    scaled = values - low
    scaled /= high - low
    return scaled.clip(-_LIMIT, _LIMIT, out=scaled).astype(np.float32)


def _known(windows: Sequence[Doubles]) -> Doubles:
    values = np.concatenate([window.ravel() for window in windows])
    known = np.isfinite(values)
    return values if known.all() else values[known]


def _robust_range(values: Doubles) -> tuple[float, float]:
    """A range that leaves out a few hot or dead pixels, and is never empty."""
    if not values.size:
        return 0.0, 1.0
    tail = np.clip(_HOT_PIXELS / values.size, *_TAILS)
    low, high = quantile(values, tail), quantile(values, 1 - tail)
    if low == high:
        low, high = float(values.min()), float(values.max())
    return low, high if high > low else low + max(abs(low), 1.0)
