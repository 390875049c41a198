"""Convert between an image's units and the scaled intensities that the models work on."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.arrays import as_floats
from napari_elastica.models import defects
from napari_elastica.models.boxes import box_mean
from napari_elastica.models.chosen import Chosen
from napari_elastica.models.colour import to_opponent
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.filling import fill_missing
from napari_elastica.models.problem import Problem, Staged
from napari_elastica.models.threads import Stages, in_slabs
from napari_elastica.parameters import Parameters

# Values further outside the data range than this would swamp the rest in float32.
LIMIT = 1e4
_MAX_LOG_GAIN = 7.0
# A pixel's noise is estimated from the mean brightness in a box of this side.
_BRIGHTNESS_BOX = 5


class Scaling:
    """Maps one channel's values to about [0, 1], given its complete parameters.

    Multiplicative shading is additive in the logarithm. The inverse hyperbolic sine stands in
    for it: it is the same well above the noise, and is linear through zero and below.
    """

    def __init__(self, chosen: Parameters, multiplicative: bool = False) -> None:
        self.parameters = parameters = Chosen.of(chosen)
        self.multiplicative = multiplicative
        low, high = parameters.data_range
        self.low: float = low
        self.span = parameters.span
        typical = (abs(self.low) + abs(high)) / 2
        quietest = min((factor for _, factor in parameters.noise_profile), default=1)
        self._knee = max(3 * parameters.noise_level * quietest, 0.02 * typical) / self.span
        # At a typical brightness, contrast and noise are the same as with additive shading.
        self._slope = math.hypot(typical / self.span, self._knee)
        self._origin = math.asinh(self.low / self.span / self._knee)
        self._sign = 1 if self.low + high >= 0 else -1

    def linear(self, pixels: NDArray[Any]) -> Floats:
        """Map the data range to [0, 1], with NaN for missing values."""
        exact = np.can_cast(pixels.dtype, np.float32) and 1e-30 < self.span < 1e30
        values = as_floats(pixels, np.float32 if exact else np.float64)
        with np.errstate(over="ignore"):
            values -= self.low
            values /= self.span
        return np.clip(values, -LIMIT, LIMIT, out=values).astype(np.float32, copy=False)

    def problem(
        self, pixels: NDArray[Any], spacing: tuple[float, ...], workers: int
    ) -> Staged[Problem]:
        """Prepare the solver's input from an array of shape (colours, *pixels), in stages."""
        p, image = self.parameters, np.empty(pixels.shape, np.float32)
        missing = np.empty(pixels.shape[1:], bool)
        level = np.empty_like(image[0]) if p.noise_profile or self.multiplicative else None

        def scale(cut: slice) -> None:
            image[:, cut] = self.linear(pixels[:, cut])
            np.isnan(image[:, cut]).any(axis=0, out=missing[cut])

        def measure(cut: slice) -> None:
            assert level is not None
            start = max(cut.start - _BRIGHTNESS_BOX // 2, 0)
            wide = image[:, start : cut.stop + _BRIGHTNESS_BOX // 2].mean(axis=0)
            brightness = box_mean(wide, _BRIGHTNESS_BOX, axes=(-1, -2))
            level[cut] = self._noise_level(brightness[cut.start - start : cut.stop - start])

        def convert(cut: slice) -> None:
            linear = image[:, cut]
            image[:, cut] = to_opponent(self._logarithm(linear) if self.multiplicative else linear)

        yield from in_slabs(scale, image.shape, workers)
        for colour in image if missing.any() else ():
            colour[...] = fill_missing(colour, np.isnan(colour))
            yield
        yield from self.mend(image, workers)
        if level is not None:
            yield from in_slabs(measure, image.shape, workers)
        yield from in_slabs(convert, image.shape, workers)
        return Problem(image, spacing, missing if missing.any() else None, level, workers)

    def mend(self, linear: Floats, workers: int = 1) -> Stages:
        """Remove sensor defects in place, from a result of ``linear`` that has no NaN."""
        p = self.parameters
        knots = np.array([-LIMIT, *((at - self.low) / self.span for at, _ in p.noise_profile)])
        limits = p.outlier_limit * np.hypot(p.noise_at(knots), p.noise_floor / self.span)
        planes = linear.reshape(1, -1, *linear.shape[-2:])

        def mend_some(cut: slice) -> None:
            for plane in planes[0, cut]:
                for end in (np.array(p.clipped_at) - self.low) / self.span:
                    if sigma := float(p.noise_at(end)):
                        defects.unclip(plane, end, sigma)
                if p.outlier_limit:
                    defects.remove_outliers(plane, knots, limits)
                for lines, sigma in zip((plane, plane.T), p.line_noise, strict=True):
                    defects.level_rows(lines, sigma / self.span)

        return in_slabs(mend_some, planes.shape, workers)

    def _noise_level(self, brightness: Floats) -> Floats:
        """The noise at these brightnesses, relative to the working noise."""
        p = self.parameters
        if self.multiplicative:
            at = np.linspace(-0.5, 1.5, 1024)
            noise = p.noise_at(at) * (self._slope / np.hypot(at + self.low / self.span, self._knee))
            table = np.clip(np.hypot(noise, p.noise_floor / self.span) / p.working_noise, 0.1, 50)
            steps = np.clip((brightness + 0.5) * 511.5 + 0.5, 0, 1023).astype(np.uint16)
            return np.asarray(table.astype(np.float32)[steps])
        floor = np.float32(min(p.noise_floor / self.span, 1e3))
        level = np.sqrt(p.noise_at(brightness).astype(np.float32) ** 2 + floor**2)
        return np.clip(level / np.float32(p.working_noise), 0.05, 50)

    def _logarithm(self, linear: Floats) -> Floats:
        ratio = (linear + np.float32(self.low / self.span)) / np.float32(self._knee)
        return (np.arcsinh(ratio) - np.float32(self._origin)) * np.float32(self._slope)

    def from_logarithm(self, values: Floats) -> Floats:
        """Map the models' intensities for multiplicative shading back to those of ``linear``."""
        angle = np.clip(values / np.float32(self._slope) + np.float32(self._origin), -30, 30)
        return np.sinh(angle) * np.float32(self._knee) - np.float32(self.low / self.span)

    def gain(self, smooth: Floats) -> Floats:
        """The gain that a smooth part of mean 0 stands for, up to a factor."""
        log_gain = smooth * np.float32(self._sign / self._slope)
        return np.exp(np.clip(log_gain, -_MAX_LOG_GAIN, _MAX_LOG_GAIN))
