"""Estimate the camera's offset from shot noise: the brightness at which its variance is 0."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_elastica.job.arrays import as_floats

_SIDE, _PATCHES = 4, 64
_BINS = 12
# The read noise of modern cameras, as an equivalent number of photons, and its uncertainty.
_READ, _READ_SPREAD = 1.5, 3

_BASIS = fft.dct(np.eye(_SIDE), norm="ortho", axis=0)
_ORDER = np.add.outer(range(_SIDE), range(_SIDE)).ravel()


class Guess(NamedTuple):
    """A value and its standard error."""

    value: float
    error: float


def measure_patches(plane: NDArray[Any]) -> NDArray[np.float32]:
    """For patches on a grid, rows of their mean, their coarse power and their finest power."""
    starts = (np.arange(0, n - _SIDE + 1, max(_SIDE, n // _PATCHES)) for n in plane.shape)
    y, x = (np.add.outer(at, np.arange(_SIDE)) for at in starts)
    patches = as_floats(plane[y[:, None, :, None], x[None, :, None, :]], np.float64)
    spectra = patches.reshape(-1, _SIDE**2) @ np.kron(_BASIS, _BASIS).T
    coarse, fine = (
        np.mean(spectra[:, band] ** 2, axis=1)
        for band in ((_ORDER > 0) & (_ORDER < 4), _ORDER >= 4)
    )
    with np.errstate(over="ignore"):
        return np.array([spectra[:, 0] / _SIDE, coarse, fine], np.float32)


def offset_from_noise(patches: NDArray[np.float32]) -> Guess | None:
    """Extrapolate the flattest patches' variance to 0. None unless it rises linearly."""
    patches = patches[
        :, np.isfinite(patches).all(axis=0) & (np.sqrt(patches[1]) > 1e-7 * abs(patches[0]))
    ]
    if patches.shape[1] < 200 * _BINS:
        return None
    rows = []
    for level, coarse, fine in np.array_split(patches[:, np.argsort(patches[0])], _BINS, axis=1):
        usual = np.median(fine)
        flat = (coarse < 3 * usual) & (fine < 8 * usual)
        if np.count_nonzero(flat) > 0.1 * len(flat):
            variance = fine[flat].mean(dtype=float)
            error = variance * np.hypot((1 / 3 / np.count_nonzero(flat)) ** 0.5, 0.005)
            rows.append((level[flat].mean(dtype=float), variance, error))
    if len(rows) < _BINS // 2:
        return None
    levels, variances, errors = np.array(rows).T
    weights = errors**-2
    for _ in range(3):  # a bin that holds texture or debris loses its weight
        middle, usual = (np.average(a, weights=weights) for a in (levels, variances))
        spread = np.sum(weights * (levels - middle) ** 2) + 1e-300
        slope = np.sum(weights * (levels - middle) * variances) / spread
        misses = variances - usual - slope * (levels - middle)
        slope_error = np.sqrt(max(np.sum(weights * misses**2) / (len(rows) - 2), 1) / spread)
        weights = 1 / (errors**2 + (misses / 2) ** 2)
    if not slope > 8 * slope_error:
        return None
    error = np.hypot(usual / slope * slope_error / slope, _READ_SPREAD * slope)
    return Guess(float(middle - usual / slope + _READ * slope), float(error))
