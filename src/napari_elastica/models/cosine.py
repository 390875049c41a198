"""The cosine transform, which diagonalises the Laplacian with reflecting borders."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft


def transform(array: NDArray[np.float32], axes: Sequence[int], inverse: bool = False) -> None:
    """Replace an array, or a view of one, by its orthonormal DCT-II along some axes."""
    for axis in axes:
        result = fft.dct(array, 3 if inverse else 2, None, axis, "ortho", True, 1)
        if not np.may_share_memory(result, array):  # SciPy may overwrite, but does not promise to
            array[...] = result


def laplacian_symbol(length: int, spacing: float = 1.0) -> NDArray[np.float64]:
    """The eigenvalues of -Δ along one axis, in the order of the transform."""
    return (2 * np.sin(np.pi * np.arange(length) / (2 * length)) / spacing) ** 2


def gaussian_symbol(length: int, sigma: float) -> NDArray[np.float64]:
    """The eigenvalues of a blur with a sampled Gaussian along one axis."""
    radius = int(4 * sigma + 0.5)
    offsets = np.arange(-radius, radius + 1)
    taps = np.exp(-0.5 * (offsets / max(sigma, 1e-3)) ** 2)
    wrapped = np.bincount(offsets % (2 * length), taps / taps.sum(), 2 * length)
    return np.asarray(fft.rfft(wrapped)[:length].real)


def fast_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """The smallest shape that holds this one and transforms quickly."""
    return tuple(fft.next_fast_len(length, real=True) for length in shape)


def mirrored(image: NDArray[np.float32], shape: Sequence[int]) -> NDArray[np.float32]:
    """Extend the last axes to a shape by reflection. An image of that shape is not copied."""
    full = (*image.shape[: image.ndim - len(shape)], *shape)
    widths = [(0, padded - length) for padded, length in zip(full, image.shape, strict=True)]
    return image if full == image.shape else np.pad(image, widths, "symmetric")
