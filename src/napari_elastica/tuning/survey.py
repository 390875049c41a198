"""What samples of one channel say about its range, its noise and its content."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.parameters import Parameters
from napari_elastica.tuning import kinds
from napari_elastica.tuning.chosen import Chosen
from napari_elastica.tuning.content import Objects, measure_misfit, measure_objects, measure_radius
from napari_elastica.tuning.noise import Noise, estimate_noise, quantisation_step
from napari_elastica.tuning.schedules import elastica_scheme

# The trial fit assumes this much noise at least, as a share of the contrast, so that a clean and
# a noisy image of one scene come out alike.
_TRIAL_NOISE = 0.08
_SKEWS = (-1.8, -1.1, 1.1, 1.8)


class Survey:
    """Measurements of windows that are all of one shape, (colours, height, width).

    Each is made on first use, and holds for the image scaled from ``data_range`` to [0, 1].
    Colour is measured on the mean of its channels.
    """

    def __init__(self, windows: Sequence[NDArray[np.float64]]) -> None:
        self.colours = len(windows[0])
        values = np.concatenate([window.ravel() for window in windows])
        values = values[np.isfinite(values)]
        self.is_empty = not values.size
        self.data_range = _robust_range(values)
        low, high = self.data_range
        self.span = high - low
        self._windows = [
            np.clip((window.mean(axis=0) - low) / self.span, -100, 100).astype(np.float32)
            for window in windows
        ]
        self._some_values = (values[:: 1 + values.size // 50_000] - low) / self.span

    def saw_the_same(self, other: "Survey") -> bool:
        """Whether another survey has the same windows, and so would measure the same."""
        same_range = self.data_range == other.data_range
        return same_range and np.array_equal(self._windows, other._windows, equal_nan=True)

    @cached_property
    def noise(self) -> Noise:
        """The noise of one colour channel."""
        gray = estimate_noise(self._windows)
        return Noise(gray.level * math.sqrt(self.colours), gray.profile)

    @cached_property
    def step(self) -> float:
        """The distance between gray levels."""
        return quantisation_step(self._some_values, noisy=self.noise.level > 0)

    @cached_property
    def objects(self) -> Objects:
        """The contrast and the sign of what stands out."""
        return measure_objects(self._windows, 3, 33)

    @cached_property
    def polarity(self) -> float:
        """±1 if the objects are clearly all bright or all dark, fading to 0 if they are not."""
        small = float(np.interp(self.objects.skewness, _SKEWS, (-1, 0, 0, 1)))
        if abs(small) == 1 or self.flatness == 1:
            return small
        # Large objects show at a coarser scale only, where chance skews a photo more too.
        skewness = measure_objects(self._windows, 7, 65).skewness / 1.35
        large = float(np.interp(skewness, _SKEWS, (-1, 0, 0, 1))) * (1 - self.flatness)
        return max(small, large, key=abs)

    @cached_property
    def radius(self) -> float:
        """Half the width of the larger objects, in pixels."""
        sign = math.copysign(1, self.polarity or self.objects.skewness)
        return measure_radius(self._windows, sign, self.objects.contrast)

    @cached_property
    def flatness(self) -> float:
        """1 if flat shapes under soft light explain the image, fading to 0 if they do not."""
        own = self.noise.level / math.sqrt(self.colours)
        noise = max(own, _TRIAL_NOISE * self.objects.contrast, 1e-3)
        values = kinds.FLAT.at(_TRIAL_NOISE).values(noise, 1.0)
        fixed: dict[str, Any] = {
            "noise_level": noise,
            "noise_floor": 0,
            "polarity": 0,
            "mirrors": 1,
        }
        trial = Chosen.of(Parameters(**values | fixed, data_range=(0, 1), noise_profile=()))
        excess = (measure_misfit(self._windows, elastica_scheme(trial)) - own**2) / noise**2
        return float(np.interp(excess, (0.08, 0.3), (1, 0)))


def _robust_range(values: NDArray[np.float64]) -> tuple[float, float]:
    """A range that leaves out a few hot or dead pixels, and is never empty."""
    if not values.size:
        return 0.0, 1.0
    tail = np.clip(12 / values.size, 0.002, 0.02)
    low, high = np.quantile(values, (tail, 1 - tail))
    if low == high:
        low, high = values.min(), values.max()
    return float(low), float(high if high > low else low + max(abs(low), 1.0))
