"""Find what a reconstruction left out that stands above the noise.

The reconstruction serves as the first guess of the clean image. With two rough estimates of the
texture, it guides a Wiener filter in the cosine transform of every 8×8 block. The estimates err
in different ways, so a mix of them is better than each.
"""

import numpy as np
from scipy import fft
from skimage.restoration import denoise_nl_means

from napari_elastica.models.compiling import kernel
from napari_elastica.models.problem import Floats

Real = np.float32
_SIDE = 8
_BASIS = fft.dct(np.eye(_SIDE), norm="ortho", axis=0).astype(Real)
_PATCH, _DISTANCE = 5, 6

REACH = _SIDE + 2 * (_PATCH // 2 + _DISTANCE)
"""How far a pixel's result looks."""


def denoise(image: Floats, guess: Floats, noise: float) -> Floats:
    """Denoise planes of shape (channels, height, width) with white noise of a known level."""
    if noise < 1e-6:
        return image
    patches = _averaged(image, h=0.6 * noise, sigma=noise)
    filtered = np.empty_like(image)
    for channel, noisy in enumerate(image):
        # The guess lacks fine texture. What is far above the noise, or repeats, brings that in.
        bold = _filtered(noisy, noisy, noise, threshold=2.8)
        guide = 0.5 * guess[channel] + 0.25 * (bold + patches[channel])
        filtered[channel] = _filtered(noisy, guide, 0.8 * noise)
    return _averaged(0.65 * filtered + 0.25 * guess + 0.1 * patches, h=0.17 * noise, sigma=0.0)


def _averaged(image: Floats, h: float, sigma: float) -> Floats:
    pixels = np.moveaxis(image, 0, -1)
    averaged = denoise_nl_means(pixels, _PATCH, _DISTANCE, h=h, sigma=sigma, channel_axis=-1)
    return np.moveaxis(averaged.reshape(pixels.shape), -1, 0).astype(Real)


def _filtered(image: Floats, guide: Floats, noise: float, threshold: float = 0.0) -> Floats:
    margin = _SIDE - 1
    image, guide = (np.pad(plane.astype(Real), margin, "symmetric") for plane in (image, guide))
    total, weight = np.zeros_like(image), np.zeros_like(image)
    _filter_blocks(image, guide, _BASIS, Real(noise**2), Real(threshold**2), total, weight)
    return (total / weight)[margin:-margin, margin:-margin]


@kernel
def _transform_blocks(image: Floats, y: int, basis: Floats, columns: Floats, out: Floats) -> None:
    """Transform all blocks whose top row is y. ``out[i, j, x]`` is the one that starts at x."""
    for i in range(_SIDE):
        for x in range(image.shape[1]):
            value = Real(0)
            for k in range(_SIDE):
                value += basis[i, k] * image[y + k, x]
            columns[x] = value
        for j in range(_SIDE):
            for x in range(out.shape[2]):
                value = Real(0)
                for k in range(_SIDE):
                    value += basis[j, k] * columns[x + k]
                out[i, j, x] = value


@kernel
def _filter_blocks(
    image: Floats,
    guide: Floats,
    basis: Floats,
    variance: Real,
    threshold: Real,
    total: Floats,
    weight: Floats,
) -> None:
    """Add each filtered block to ``total``, weighted by how little noise it lets through.

    The gain is Wiener's for the guide's power, or all or nothing if a threshold is given.
    """
    height, width = image.shape
    count = width - _SIDE + 1
    spectrum, gain = np.empty((_SIDE, _SIDE, count), Real), np.empty((_SIDE, _SIDE, count), Real)
    columns, trust = np.empty(width, Real), np.empty(count, Real)
    for y in range(height - _SIDE + 1):
        _transform_blocks(image, y, basis, columns, spectrum)
        _transform_blocks(guide, y, basis, columns, gain)
        trust[:] = 1
        for index in range(1, _SIDE * _SIDE):  # the mean passes whole
            i, j = divmod(index, _SIDE)
            for x in range(count):
                power = gain[i, j, x] * gain[i, j, x]
                kept = Real(power > threshold * variance)
                factor = kept if threshold > 0 else power / (power + variance)
                spectrum[i, j, x] *= factor
                trust[x] += factor * factor
        for x in range(count):
            trust[x] = Real(1) / trust[x]
        for i in range(_SIDE):
            columns[:] = 0
            for k in range(_SIDE):
                for x in range(count):
                    value = Real(0)
                    for j in range(_SIDE):
                        value += basis[j, k] * spectrum[i, j, x]
                    columns[x + k] += trust[x] * value
                for x in range(count):
                    weight[y + i, x + k] += trust[x]
            for k in range(_SIDE):
                for x in range(width):
                    total[y + k, x] += basis[i, k] * columns[x]
