"""PSNR and SSIM against a reference layer."""

import numpy as np
from napari.layers import Image
from skimage.metrics import structural_similarity

from napari_elastica.job.arrays import ArrayLike, as_floats, load
from napari_elastica.job.layout import Layout
from napari_elastica.viewer.decomposition.source import Source


def reference_data(reference: Image, source: Source) -> ArrayLike:
    """The level of a reference layer that has the source's shape."""
    for level in reference.data if reference.multiscale else [reference.data]:
        if tuple(level.shape) == source.layout.shape:
            return level
    raise ValueError(f"the reference '{reference.name}' needs the shape {source.layout.shape}")


def scores(layout: Layout, found: ArrayLike, truth: ArrayLike) -> str:
    """PSNR and SSIM. The peak value is 255 for 8 bits, 1 within [0, 1], or else the range."""
    a, b = (as_floats(layout.view(load(array)), np.float64) for array in (found, truth))
    known = np.isfinite(a + b)
    if not known.any():
        return "no pixel to compare"
    low, high = b[known].min(), b[known].max()
    peak = 255 if truth.dtype == np.uint8 else 1 if low >= 0 and high <= 1 else high - low or 1
    with np.errstate(divide="ignore"):
        text = f"PSNR {10 * np.log10(peak**2 / np.mean((a - b)[known] ** 2)):.2f} dB"
    if min(a.shape[1:]) < 7:
        return text
    filled = (np.where(known, array, low) for array in (a, b))
    _, local = structural_similarity(*filled, data_range=peak, channel_axis=0, full=True)
    inner = (slice(None), *[slice(3, -3)] * (a.ndim - 1))
    counted = local[inner][known[inner]]
    return f"{text}, SSIM {counted.mean():.3f}" if counted.size else text
