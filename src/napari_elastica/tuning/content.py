"""Measure what an image shows: its contrast, its objects' sign and how much detail it has."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_elastica.models.elastica.scheme import Scheme
from napari_elastica.models.elastica.solver import solve
from napari_elastica.models.filling import fill_missing
from napari_elastica.models.problem import Floats, Problem, drain

_PILOT_SIDE = 128
_PILOT_WINDOWS = 4


@dataclass(frozen=True)
class Objects:
    """What stands out from the local background, in an image whose range is [0, 1]."""

    contrast: float
    skewness: float
    """Above 0 if bright objects lie on a darker ground, and below 0 for the reverse."""


def measure_objects(windows: Sequence[Floats], fine: int, coarse: int) -> Objects:
    """Look at what lies between two scales, in pixels."""
    bands = []
    for window in windows:
        missing = np.isnan(window)
        image = fill_missing(np.clip(window, 0, 1), missing)
        band = ndimage.uniform_filter(image, fine) - ndimage.uniform_filter(image, coarse)
        bands.append(band[~missing])
    values = np.concatenate(bands)
    values = values[:: 1 + values.size // 100_000].astype(float)
    if not values.size:
        return Objects(0.0, 0.0)
    low, middle, high = np.quantile(values, (0.003, 0.5, 0.997))
    values = np.clip(values, low, high) - middle
    squares = values * values
    skewness = np.mean(squares * values) / (np.mean(squares) ** 1.5 + 1e-15)
    return Objects(float(high - low), float(skewness))


def measure_radius(windows: Sequence[Floats], sign: float, contrast: float) -> float:
    """Half the width in pixels of the larger objects of one sign, or 0 if none are found."""
    radii: list[float] = []
    for window in windows:
        image = fill_missing(np.clip(window, 0, 1), np.isnan(window))
        image = ndimage.uniform_filter(image, 4)[::2, ::2]
        mask = sign * (image - ndimage.uniform_filter(image, 65)) > 0.25 * contrast
        labels, count = ndimage.label(mask)
        depth = np.zeros(count + 1)
        np.maximum.at(depth, labels[mask], ndimage.distance_transform_cdt(mask)[mask])
        radii.extend(2 * depth[1:][np.bincount(labels.ravel())[1:] >= 4])
    return float(np.quantile(radii, 0.7)) if len(radii) >= 3 else 0.0


def measure_misfit(windows: Sequence[Floats], scheme: Scheme) -> float:
    """Fit flat shapes under soft light to a few patches, and see what is left beside white noise.

    Returns the variance of white noise that would leave as much after a slight blur.
    """
    patches = [
        window[y : y + _PILOT_SIDE, x : x + _PILOT_SIDE]
        for window in windows
        for y in _starts(window.shape[0])
        for x in _starts(window.shape[1])
    ]
    # Patches evenly from the plainest to the busiest stand for the image better than by chance.
    patches = [patch for patch in patches if np.isfinite(patch).any()]
    patches.sort(key=lambda patch: float(np.nansum(np.diff(np.clip(patch, 0, 1)) ** 2)))
    count = min(len(patches), _PILOT_WINDOWS)
    if not count:
        return 0.0
    strip = np.hstack([patches[int((k + 0.5) * len(patches) / count)] for k in range(count)])
    missing = np.isnan(strip)
    image = fill_missing(np.clip(strip, -0.5, 1.5), missing)
    parts = drain(solve(Problem(image[None], (1.0, 1.0)), scheme))
    rest = 3 * ndimage.uniform_filter(image - parts.structure[0] - parts.smooth[0], 3)
    x = np.arange(strip.shape[1]) % patches[0].shape[1]
    away_from_joints = np.minimum(x, patches[0].shape[1] - 1 - x) >= 4
    counted = rest[~missing & away_from_joints]
    return float(np.mean(counted**2)) if counted.size else 0.0


def _starts(length: int) -> list[int]:
    count = max(1, round(length / _PILOT_SIDE))
    return [int(start) for start in np.linspace(0, max(0, length - _PILOT_SIDE), count)]
