"""Exclude dust, hot pixels or one very bright object from the measurements."""

from collections.abc import Sequence

import numpy as np

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.dtypes import Doubles, Flags
from napari_elastica.models.quantiles import quantile
from napari_elastica.models.spectrum import SIDE

# Debris is found in fewer than this share of the tiles. It lies more than twice the other tiles'
# range from the middle of that range.
_RARE = 0.1
# A tile is 4×4 squares of 4×4 pixels.
_SQUARES = 4
_TILE = _SQUARES**2
# Averaging over squares leaves an object at least this share of its range, and noise much less.
_SOLID = 0.6


def without_debris(windows: Sequence[Doubles]) -> Sequence[Doubles]:
    """Set rare extreme values and their surroundings to NaN, unless the rest is only noise."""
    grays = [window.mean(axis=0) if len(window) > 1 else window[0] for window in windows]
    tiles = np.concatenate([_tiles(gray) for gray in grays])
    tiles = tiles[np.isfinite(tiles.sum(axis=(1, 2)))]
    if len(tiles) < 1 / _RARE:
        return windows
    # Taking the second value from each end ignores a hot pixel.
    lows, highs = np.sort(tiles[:, ::2, ::2].reshape(len(tiles), -1))[:, [1, -2]].T
    low, high = quantile(lows, _RARE), quantile(highs, 1 - _RARE)
    margin = 2 * (high - low)
    middle = (low + high) / 2
    far = [(gray > middle + margin) | (gray < middle - margin) for gray in grays]
    if low == high or not any(mask.any() for mask in far):
        return windows
    runs = sum(tiles[..., k::_SQUARES] for k in range(_SQUARES)) / _SQUARES
    squares = np.median(np.reshape(runs, (-1, _SQUARES, _SQUARES, _SQUARES)), axis=2)
    solid = quantile(np.ptp(squares, axis=(1, 2)), 1 - _RARE)
    if solid < _SOLID * quantile(highs - lows, 1 - _RARE):
        return windows
    return [np.where(_with_glow(m), np.nan, w) for m, w in zip(far, windows, strict=True)]


def _tiles(gray: Doubles) -> Doubles:
    down, across = (length // _TILE for length in gray.shape)
    whole = gray[: down * _TILE, : across * _TILE].reshape(down, _TILE, across, _TILE)
    return whole.swapaxes(1, 2).reshape(-1, _TILE, _TILE)


def _with_glow(mask: Flags) -> Flags:
    """Dilate regions wider than a pixel by half a block, to cover their glow."""
    wide = mask[1:, 1:] & mask[:-1, 1:] & mask[1:, :-1] & mask[:-1, :-1]
    if not wide.any():
        return mask
    glow: Flags = box_mean(np.pad(wide, (1, 0)), SIDE) > 0
    return mask | glow
