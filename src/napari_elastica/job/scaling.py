"""Between an image's own units and the intensities that the models work on."""

import math
from collections.abc import Generator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_elastica.job.arrays import as_floats
from napari_elastica.models import defects
from napari_elastica.models.colour import to_opponent
from napari_elastica.models.filling import fill_missing
from napari_elastica.models.problem import Floats, Problem
from napari_elastica.parameters import Parameters
from napari_elastica.tuning.chosen import Chosen

# Values further outside the data range than this would swamp the rest in float32.
LIMIT = 1e4
_MAX_LOG_GAIN = 7.0


class Scaling:
    """The map of one channel's values to about [0, 1], for parameters that are all chosen.

    Multiplicative shading is additive in the logarithm. The inverse hyperbolic sine stands in
    for it: it is the same well above the noise, and is linear through zero and below.
    """

    def __init__(self, chosen: Parameters, multiplicative: bool) -> None:
        self.parameters = parameters = Chosen.of(chosen)
        self.multiplicative = multiplicative
        self.low, high = parameters.data_range
        self.span = parameters.span
        typical = (abs(self.low) + abs(high)) / 2
        quietest = min((factor for _, factor in parameters.noise_profile), default=1)
        self._knee = max(3 * parameters.noise_level * quietest, 0.02 * typical) / self.span
        # At a typical brightness, contrast and noise are the same as with additive shading.
        self._slope = math.hypot(typical / self.span, self._knee)
        self._origin = math.asinh(self.low / self.span / self._knee)
        self._sign = 1 if self.low + high >= 0 else -1

    def linear(self, unit: NDArray[Any]) -> Floats:
        """Map the data range to [0, 1], with NaN for missing values."""
        exact = np.can_cast(unit.dtype, np.float32) and 1e-30 < self.span < 1e30
        values = as_floats(unit, np.float32 if exact else np.float64)
        with np.errstate(over="ignore"):
            values -= self.low
            values /= self.span
        scaled: Floats = np.clip(values, -LIMIT, LIMIT, out=values).astype(np.float32, copy=False)
        return scaled

    def problem(
        self, linear: Floats, spacing: tuple[float, ...], workers: int
    ) -> Generator[None, None, Problem]:
        """Pose the problem for a unit from ``linear``, in stages."""
        holes = np.isnan(linear)
        missing = np.asarray(holes.any(axis=0)) if holes.any() else None
        if missing is not None:
            linear = np.stack([fill_missing(*pair) for pair in zip(linear, holes, strict=True)])
        yield
        linear = yield from self.mended(linear)
        level = yield from self.noise_level(linear)
        if self.multiplicative:
            ratio = (linear + np.float32(self.low / self.span)) / np.float32(self._knee)
            linear = (np.arcsinh(ratio) - np.float32(self._origin)) * np.float32(self._slope)
            yield
        return Problem(to_opponent(linear), spacing, missing, level, workers)

    def mended(self, linear: Floats) -> Generator[None, None, Floats]:
        """A copy without the sensor's defects, of a unit from ``linear`` that has no holes."""
        p = self.parameters
        linear = linear.copy()
        knots = np.array([-LIMIT, *((at - self.low) / self.span for at, _ in p.noise_profile)])
        limits = p.outlier_limit * np.hypot(p.noise_at(knots), p.noise_floor / self.span)
        for plane in linear.reshape(-1, *linear.shape[-2:]):
            for end in (np.array(p.clipped_at) - self.low) / self.span:
                if sigma := float(p.noise_at(end)):
                    defects.unclip(plane, end, sigma)
            if p.outlier_limit:
                defects.remove_outliers(plane, knots, limits)
            for lines, sigma in zip((plane, plane.T), p.line_noise, strict=True):
                defects.level_rows(lines, sigma / self.span)
            yield
        return linear

    def noise_level(self, linear: Floats) -> Generator[None, None, Floats | None]:
        """The noise at each pixel against the working noise, or None if it is the same for all."""
        p = self.parameters
        if not (p.noise_profile or self.multiplicative):
            return None
        brightness = linear.mean(axis=0)
        for axis in (-1, -2):
            yield
            ndimage.uniform_filter1d(brightness, 5, axis, output=brightness)
        yield
        if self.multiplicative:
            at = np.linspace(-0.5, 1.5, 1024)
            noise = p.noise_at(at) * (self._slope / np.hypot(at + self.low / self.span, self._knee))
            table = np.clip(np.hypot(noise, p.noise_floor / self.span) / p.working_noise, 0.1, 50)
            steps = np.clip((brightness + 0.5) * 511.5 + 0.5, 0, 1023).astype(np.uint16)
            return np.asarray(table.astype(np.float32)[steps])
        noise = p.noise_at(brightness)
        level = np.sqrt(
            noise.astype(np.float32) ** 2 + np.float32(min(p.noise_floor / self.span, 1e3)) ** 2
        )
        return np.clip(level / np.float32(p.working_noise), 0.05, 50)

    def from_logarithm(self, values: Floats) -> Floats:
        """Map the models' intensities for multiplicative shading back to those of ``linear``."""
        angle = np.clip(values / np.float32(self._slope) + np.float32(self._origin), -30, 30)
        linear: Floats = np.sinh(angle) * np.float32(self._knee) - np.float32(self.low / self.span)
        return linear

    def gain(self, smooth: Floats) -> Floats:
        """The gain that a smooth part of mean 0 stands for, up to a factor."""
        log_gain = smooth * np.float32(self._sign / self._slope)
        gain: Floats = np.exp(np.clip(log_gain, -_MAX_LOG_GAIN, _MAX_LOG_GAIN))
        return gain
