"""A measure of the detail that went to ``oscillatory`` with the noise.

Averaging 4 × 4 pixels leaves a sixteenth of white noise's variance, but most of the detail's. Any
variance beyond that sixteenth is detail if it forms lines and edges. If it forms none, it may be
correlated noise, and only what such noise cannot explain counts as detail.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from napari_elastica.job.checks.subsampling import pick, spread_places
from napari_elastica.models.dtypes import Flags, Floats
from napari_elastica.models.planes import halved

# The number and side of the blocks that are measured: half of a plane of 512².
_BLOCKS, _SIDE = 128, 32
# Noise that is correlated over about a pixel, as after demosaicing or resampling, is nearly white
# once it is averaged over 2 × 2 pixels. It leaves up to this many times more than if it were.
_CORRELATED = 1.7
# The coherence of noise is about 0.33, with this standard deviation in one block.
_MAX_NOISE_COHERENCE, _COHERENCE_ERROR = 0.37, 0.06


def lost_detail(
    oscillatory: NDArray[Any], span: float, spacing: Sequence[float], outside: Flags | None
) -> float:
    """The root mean square of the detail, as a share of the image's range ``span``."""
    blocks = _blocks(oscillatory, spacing, outside)
    known = np.isfinite(blocks)
    if not (count := np.count_nonzero(known)):
        return 0.0
    if count < blocks.size:
        blocks[~known] = 0
    # The clipping keeps a few wild pixels from deciding.
    blocks = (blocks.clip(-span, span) / span).astype(np.float32, copy=False)
    half = halved(blocks)
    # What white noise would leave in the 4 × 4 means, judged by each of the two finer scales.
    white = (_power(blocks) - _power(half)) / 12
    correlated = _CORRELATED * (_power(half) - _power(halved(half))) / 3
    # A sensor's rows and columns have offsets of their own, which are noise though they are lines.
    half -= np.einsum("nyx->ny", half)[:, :, None] / half.shape[2]
    half -= np.einsum("nyx->nx", half)[:, None] / half.shape[1]
    coarse = _power(halved(half)) / (1 - 4 / _SIDE) ** 2
    error = _COHERENCE_ERROR * math.sqrt(_SIDE**2 * len(oscillatory) / count)
    has_lines = _coherence(half) > _MAX_NOISE_COHERENCE + 3 * error
    noise = white if has_lines else max(white, correlated)
    return math.sqrt(max(coarse - noise, 0) * blocks.size / count)


def _blocks(values: NDArray[Any], spacing: Sequence[float], outside: Flags | None) -> NDArray[Any]:
    """A new array of square blocks from the planes of the two finest axes that can hold one."""
    axes = [axis for axis in range(1, values.ndim) if values.shape[axis] >= _SIDE]
    axes = sorted(sorted(axes, key=lambda axis: (spacing[axis - 1], -axis))[:2])
    if len(axes) < 2:
        return np.empty((0, _SIDE, _SIDE))

    def cut(array: NDArray[Any]) -> NDArray[Any]:
        windows = sliding_window_view(np.moveaxis(array, axes, (-2, -1)), (_SIDE, _SIDE), (-2, -1))
        return windows[..., ::_SIDE, ::_SIDE, :, :]

    grid = cut(values)
    outside = None if outside is None else cut(np.broadcast_to(outside, values.shape))
    index = (slice(None), *spread_places(grid.shape[1:-2], _BLOCKS))
    return pick(grid, index, outside).reshape(-1, _SIDE, _SIDE)


def _power(values: Floats) -> float:
    return float(np.vdot(values, values)) / values.size


def _coherence(blocks: Floats) -> float:
    """How far gradients in 4 × 4 values share a direction: the structure tensor's anisotropy."""
    inner = blocks[:, 1:-2, 1:-2]  # which leaves a multiple of 4 gradients
    down, across = np.diff(inner, axis=1), np.diff(inner, axis=2)
    y, x = down[:, :, 1:] + down[:, :, :-1], across[:, 1:] + across[:, :-1]
    # A scanner may smear its noise along one axis, all over the image.
    y, x = (slope / np.float32(math.sqrt(_power(slope)) or 1) for slope in (y, x))
    yy, xx, yx = (halved(halved(product)) for product in (y * y, x * x, y * x))
    return float(np.hypot(yy - xx, 2 * yx).sum()) / (float((yy + xx).sum()) or 1)
