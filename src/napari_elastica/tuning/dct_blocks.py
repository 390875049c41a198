"""The 8×8 blocks in which noise is measured, and their cosine transforms."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from napari_elastica.models.dtypes import Flags, Floats
from napari_elastica.models.spectrum import SIDE

# This many blocks give a noise level to about 1 %.
_MAX_BLOCKS = 8000
# With fewer blocks than this, the flat ones cannot be selected.
FEWEST_BLOCKS = 4
# A range of brightness needs this many pixels for a noise level of its own.
BIN_PIXELS = 2000
# The median absolute value of a standard normal variable.
MEDIAN_DEVIATION = 0.6745
# For more rows than this BLAS wakes its own threads, which then spin beside the solver's.
_BATCH = 64
# Pixels count as scattered if they touch other values at least this often, relative to a random
# arrangement. A line one pixel wide reaches about 0.8, and an edge much less.
_SCATTERED = 0.9
# Small print has a pixel that touches no other in up to 11 % of its blocks. Photons have more.
_LONE = 0.18

_TRANSFORM = np.kron(*[fft.dct(np.eye(SIDE), norm="ortho")] * 2).astype(np.float32)
_down, _across = np.indices((SIDE, SIDE)).reshape(2, -1)
RADIUS = np.hypot(_down, _across)
"""Each coefficient's frequency, in half cycles per block."""
# Frequency bands. Noise is most visible in the low ones, and image content is weakest in the high.
COARSE, LOW, HIGH = (RADIUS > 0) & (RADIUS < 5), (RADIUS > 0) & (RADIUS < 3.7), RADIUS >= 6
MIDDLE = ~LOW & ~HIGH & (RADIUS > 0)
ODD = (_down + _across) % 2 == 1
"""Half of the coefficients, as the black squares of a chessboard."""


def cut_blocks(windows: Sequence[Floats], most: int = _MAX_BLOCKS, plain: bool = False) -> Floats:
    """Cut about ``most`` complete blocks from windows of one shape, as (blocks, colours, 8, 8).

    The grid is symmetric, so that a flipped or rotated image gives the same blocks. Its stride is
    odd, so that it does not line up with a JPEG's blocks. A ``plain`` grid has neither property.
    """
    shape = (len(windows[0]), SIDE, SIDE)
    if min(windows[0].shape[1:]) < SIDE:
        return np.empty((0, *shape), np.float32)
    pixels = sum(window[0].size for window in windows)
    stride = max(2, math.ceil(math.sqrt(pixels / most))) | (not plain)

    def starts(last: int) -> NDArray[np.intp]:
        half = np.arange(0, last // 2 + 1, stride)
        return np.arange(0, last + 1, stride) if plain else np.union1d(half, last - half)

    grid = np.ix_(*(starts(length - SIDE) for length in windows[0].shape[1:]))
    views = (sliding_window_view(window, shape)[0][grid] for window in windows)
    blocks = np.concatenate([view.reshape(-1, *shape) for view in views])
    known = np.isfinite(blocks.sum(axis=(1, 2, 3)))
    return blocks if known.all() else blocks[known]


def transformed(blocks: Floats) -> Floats:
    """The 64 cosine coefficients of each block, in place of its last two axes."""
    rows = blocks.reshape(-1, SIDE**2)
    spectra = [rows[at : at + _BATCH] @ _TRANSFORM for at in range(0, len(rows), _BATCH)]
    return np.concatenate(spectra).reshape(*blocks.shape[:-2], -1)


def noisy_blocks(blocks: Floats, with_counts: bool = True) -> Flags:
    """Select the gray blocks that touch no constant area, such as padding or saturation.

    Sparse photon counts and clipped noise leave constant areas too. ``with_counts`` keeps those
    blocks, which are recognised by their scattered pixels. If most blocks lie along the edges of
    constant areas and few hold a lone pixel, the image is a drawing, and no block is selected.
    """
    quarters = blocks.reshape(-1, 2, SIDE // 2, 2, SIDE // 2)
    corners = quarters[:, :, 0, :, 0].reshape(-1, 2 * 2)
    constant = corners == quarters[:, :, -1, :, -1].reshape(corners.shape)
    block, row, column = np.nonzero(constant.reshape(-1, 2, 2))  # only these need a closer look
    constant[constant] = np.ptp(quarters[block, row, :, column], axis=(1, 2)) == 0
    if with_counts and constant.any():  # in dense print, half a block has one value
        constant[:, 0] |= (blocks == blocks[:, :1, :1]).mean(axis=(1, 2)) > 1 / 2
    noisy, partly = ~constant.any(axis=1), constant.any(axis=1) & ~constant.all(axis=1)
    is_drawing = 2 * noisy.sum() < partly.sum()
    if with_counts and partly.any():
        values = corners[partly, constant[partly].argmax(axis=1)]
        others = blocks[partly] != values[:, None, None]
        noisy[partly] = _is_scattered(others)
        is_drawing &= 2 * noisy[partly].sum() < partly.sum()
        # One or two photons are too few to look scattered, but unlike ink they stand alone.
        has_inner_pixel = others[:, 1:-1, 1:-1].any(axis=(1, 2))
        is_drawing &= _has_lone_pixel(others).sum() <= _LONE * has_inner_pixel.sum()
    return noisy & ~is_drawing


def _is_scattered(masks: Flags) -> Flags:
    """Whether the pixels of each mask are scattered at random, and do not form areas or lines."""
    pairs = (
        masks[:, 1:] ^ masks[:, :-1],
        masks[:, :, 1:] ^ masks[:, :, :-1],
        masks[:, 1:, 1:] ^ masks[:, :-1, :-1],
        masks[:, 1:, :-1] ^ masks[:, :-1, 1:],
    )
    changes = np.mean([differ.mean(axis=(1, 2)) for differ in pairs], axis=0)
    share = masks.mean(axis=(1, 2))
    scattered: Flags = changes > _SCATTERED * 2 * share * (1 - share)
    return scattered


def _has_lone_pixel(masks: Flags) -> Flags:
    """Whether each mask has a pixel inside its rim that touches no other."""
    rows = masks[:, :-2].astype(np.uint8) + masks[:, 1:-1] + masks[:, 2:]
    counts = rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]
    return np.asarray((masks[:, 1:-1, 1:-1] & (counts == 1)).any(axis=(1, 2)))


def from_differences(windows: Sequence[Floats]) -> float:
    """Estimate the noise from the median second difference, where no complete blocks fit."""
    parts = [np.diff(np.diff(window, axis=0), axis=1).ravel() for window in windows]
    differences = np.abs(np.concatenate(parts))
    differences = differences[np.isfinite(differences)]
    return float(np.median(differences) / (2 * MEDIAN_DEVIATION)) if differences.size else 0.0
