"""Keep a speck, hot pixels or one very bright object out of what is measured."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.ranks import quantile
from napari_elastica.models.spectrum import SIDE

Doubles = NDArray[np.float64]

# Debris lies in fewer than this share of all tiles, and more than two of the others' ranges from
# their middle.
_RARE = 0.1
# Tiles are read as so many squares of so many pixels along each side.
_SQUARES = 4
_TILE = _SQUARES**2
# Averaging over squares leaves an object at least this share of its range, and noise much less.
_SOLID = 0.6


def without_debris(windows: Sequence[Doubles]) -> Sequence[Doubles]:
    """The windows with NaN around rare values that dwarf the rest, if the rest shows anything."""
    grays = [window.mean(axis=0) if len(window) > 1 else window[0] for window in windows]
    tiles = np.concatenate([_tiles(gray) for gray in grays])
    tiles = tiles[np.isfinite(tiles.sum(axis=(1, 2)))]
    if len(tiles) < 1 / _RARE:
        return windows
    # The second value from each end passes over a hot pixel.
    lows, highs = np.sort(tiles[:, ::2, ::2].reshape(len(tiles), -1))[:, [1, -2]].T
    low, high = quantile(lows, _RARE), quantile(highs, 1 - _RARE)
    reach = 2 * (high - low)
    far = [(gray > (low + high) / 2 + reach) | (gray < (low + high) / 2 - reach) for gray in grays]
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


def _with_glow(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Widen what is wider than a pixel by half a block."""
    wide = mask[1:, 1:] & mask[:-1, 1:] & mask[1:, :-1] & mask[:-1, :-1]
    if not wide.any():
        return mask
    glow: NDArray[np.bool_] = box_mean(np.pad(wide, (1, 0)), SIDE) > 0
    return mask | glow
