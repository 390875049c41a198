"""The background under small spots.

An opening shows which pixels belong to spots. The background is a smooth surface through the other
pixels, so noise does not bias it. At sharp borders, which no smooth surface can follow, it is the
opening itself, moved to the level of those pixels. For spots of both signs, an opening and a
closing are applied in both orders, and the mean of the two takes the opening's place.

Weighted local means are the normalized convolution of [1]_.

References
----------
.. [1] H. Knutsson and C.-F. Westin, "Normalized and differential convolution", CVPR 1993.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from napari_elastica.models.dtypes import Doubles, Flags, Floats
from napari_elastica.models.filters import box_blurred
from napari_elastica.models.morphology import erosion, opening
from napari_elastica.models.problem import Staged

SIZE_IN_SIGMAS = 7.0
"""The shading size for Gaussian spots. This width holds all but 0.2 % of a spot's brightness."""

# Lengths, in sigmas of a spot.
_NOISE_BLUR = 0.6  # suppresses noise, and widens a spot by only a sixth
_MARGIN = 1.0  # around a spot, where its tail is hidden in the noise
_SURFACE_BLUR = 2.0  # the smallest blur that bridges the gap under a spot
_NOISE_WINDOW = 4.0  # holds some background even around a cluster

# Noise alone rarely rises above the opening by more than this many times its mean height.
_SPOT_HEIGHT = 2.5
# With both signs, heights start in the middle of the noise. This factor gives the same 3 sigmas.
_BOTH_SIGNS = 1.5
# The opening follows the noise too, so even without a border it fits up to this many times better.
_BORDER_MISFIT = 2.5
# The weight of the first guess in a local mean. It matters only far from any background pixel.
_GUESS_WEIGHT = 0.02
# Each fit is made twice, so that the second is not biased by the spots that the first found.
_PASSES = 2
# In shading sizes. Pixels farther away move the background by a small fraction of the noise.
_TILE_MARGIN = 3.0
# Larger images are processed in slabs, because the work needs a dozen arrays.
_SLAB_PIXELS = 2**21


def spot_margin(size: float, spacing: Sequence[float]) -> tuple[int, ...]:
    """The margin in pixels, along each axis, with which a tile agrees with the whole image."""
    return tuple(math.ceil(_TILE_MARGIN * size / step) + 1 for step in spacing)


def spot_background(
    image: Floats, spacing: Sequence[float], size: float, polarity: float, missing: Flags | None
) -> Staged[Floats]:
    """Estimate the background: anything wider than the spots, in the image's shape and units.

    Parameters
    ----------
    image
        One plane or volume as (colours, *pixels), finite everywhere. Colours are treated apart.
    spacing
        The pixel size along each axis, where the finest is 1.
    size
        The shading size: the width of the widest spot, in the finest pixels.
    polarity
        Above 0 for bright spots, below 0 for dark ones, and 0 for both.
    missing
        Pixels that only hold a guess. It broadcasts against the image.
    """
    sigmas = np.divide(size / SIZE_IN_SIGMAS, spacing)
    sign = np.float32(-1 if polarity < 0 else 1)
    known = np.broadcast_to(True if missing is None else ~missing, image.shape)
    background = np.empty(image.shape, np.float32)
    for read, written, kept in _slabs(image.shape[1:], spot_margin(size, spacing)):
        for colour, values in enumerate(image):
            bright = np.multiply(values[read], sign, dtype=np.float32)
            under = yield from _under_spots(bright, known[colour][read], sigmas, not polarity)
            np.multiply(under[kept], sign, out=background[colour][written])
    return background


def _slabs(shape: Sequence[int], margins: Sequence[int]) -> Iterator[list[tuple[slice, ...]]]:
    """For each slab: the pixels to read, those to write, and where these lie among those read."""
    axis = int(np.argmax(np.divide(shape, margins)))
    length, margin = shape[axis], margins[axis]
    count = max(1, min(math.ceil(math.prod(shape) / _SLAB_PIXELS), length // (4 * margin)))
    for start, stop in pairwise(length * k // count for k in range(count + 1)):
        first = max(start - margin, 0)
        cuts = slice(first, stop + margin), slice(start, stop), slice(start - first, stop - first)
        yield [(*[slice(None)] * axis, cut) for cut in cuts]


def _under_spots(image: Floats, known: Flags, sigmas: Doubles, dark_too: bool) -> Staged[Floats]:
    def opened(values: Floats) -> Floats:
        return opening(values, (SIZE_IN_SIGMAS / 2 * sigmas).tolist())

    def blurred(values: Floats, length: float = _SURFACE_BLUR) -> Floats:
        return box_blurred(values, (length * sigmas).tolist())

    denoised = blurred(image, _NOISE_BLUR)
    sharp = opened(denoised)
    yield
    if dark_too:
        sharp = (opened(-opened(-denoised)) - opened(-sharp)) / 2
        yield
    limit = _SPOT_HEIGHT * (_BOTH_SIGNS if dark_too else 1)
    weights, noise_height = yield from _background_weights(
        abs(denoised - sharp), known, sigmas, limit
    )
    noise_height *= not dark_too
    total = blurred(weights) + np.float32(_GUESS_WEIGHT)

    # Undo the blur at borders, and the opening's bias: it runs along the bottom of the noise.
    sharp += sharp - blurred(sharp, _NOISE_BLUR)
    sharp += (blurred(weights * (image - sharp)) + _GUESS_WEIGHT * noise_height) / total
    del noise_height
    smooth = sharp
    for _ in range(_PASSES):
        yield
        smooth = blurred(smooth)
        smooth += blurred(weights * (image - smooth)) / total
    del total, image
    yield
    misfit, least = (blurred(weights * np.abs(denoised - fit)) for fit in (smooth, sharp))
    sharp += _share_below(misfit, _BORDER_MISFIT * least) * (smooth - sharp)
    return sharp


def _background_weights(
    height: Floats, known: Flags, sigmas: Doubles, limit: float
) -> Staged[tuple[Floats, Floats]]:
    """Weights from 0 on spots to 1 between them, and the noise's mean height above the opening.

    That height is measured around each pixel, so shot noise and correlated noise need no model.
    """
    window = (_NOISE_WINDOW * sigmas).tolist()

    def mean_height(weights: Floats) -> Floats:
        # The lower limit exceeds the rounding errors of the running sums.
        total = np.maximum(box_blurred(weights, window), np.float32(1e-6))
        return np.divide(box_blurred(weights * height, window), total, out=total)

    noise_height = mean_height(known.astype(np.float32))
    for _ in range(_PASSES):
        yield
        weights = _share_below(height, limit * noise_height)
        weights = erosion(weights, (_MARGIN * sigmas).tolist()) * known
        noise_height = mean_height(weights)
    return weights, noise_height


def _share_below(values: Floats, limit: Floats) -> Floats:
    """A soft ``values < limit``: 1 well below the limit, a half at it, and 0 well above."""
    with np.errstate(over="ignore"):
        ratio = np.maximum(values, 0) / np.maximum(limit, np.finfo(np.float32).tiny)
        ratio *= ratio
        ratio *= ratio
    ratio += 1
    return np.reciprocal(ratio, out=ratio)
