"""Estimate the gain from fields that the specimen covers completely, as tissue does."""

from functools import reduce

import numpy as np
from scipy import fft

from napari_elastica.flatfield.shared_background import Planes
from napari_elastica.models import cosine
from napari_elastica.models.binning import binned, enlarged
from napari_elastica.models.dtypes import Floats

_BINS = 32
_LEAST_FIELDS = 4


def gain_from_gradients(excess: Planes, least: float) -> Planes | None:
    """Integrate the median gradient of the fields' logarithms [1]_, for a gain of mean 1.

    A specimen's edges and its brightness in each field drop out of that median. Returns None
    unless, nearly everywhere, several fields exceed the background by ``least``.

    References
    ----------
    .. [1] Y. Weiss, "Deriving Intrinsic Images from Image Sequences", ICCV 2001.
    """
    factors = [-(-length // _BINS) for length in excess.shape[1:]]
    above = excess > least
    covered = binned(above.astype(np.float32), factors) == 1
    covered[above.mean(axis=(1, 2)) < 0.3] = False
    if np.mean(covered.sum(axis=0) >= _LEAST_FIELDS) < 0.8:
        return None
    logs = np.log(np.where(covered, binned(excess, factors), np.nan)).astype(np.float32)
    slopes = np.stack([_differences(logs, axis) for axis in (1, 2)])
    slopes[:, 0][np.isnan(slopes).all(axis=1)] = 0
    logarithm = _integrated(np.nanmedian(slopes, axis=1))
    box = [slice(0, length) for length in excess.shape[1:]]
    gain = np.exp(enlarged(logarithm[np.newaxis], factors, box)[0])
    return np.asarray(gain / gain.mean())


def _differences(values: Floats, axis: int) -> Floats:
    """Forward differences, and backward ones on the far face."""
    steps = np.diff(values, axis=axis)
    return np.concatenate([steps, steps.take([-1], axis)], axis)


def _integrated(slopes: Floats) -> Floats:
    """The surface whose forward differences are closest to these."""
    source = np.zeros_like(slopes[0])
    for axis, slope in enumerate(slopes):
        flux, along = np.moveaxis(slope, axis, 0)[:-1], np.moveaxis(source, axis, 0)
        along[:-1] -= flux
        along[1:] += flux
    symbol = reduce(np.add.outer, map(cosine.laplacian_symbol, source.shape)).astype(np.float32)
    symbol.flat[0] = np.inf
    surface: Floats = fft.idctn(fft.dctn(source) / symbol)
    return surface
