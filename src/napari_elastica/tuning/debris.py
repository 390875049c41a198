"""Keep a speck, hot pixels or one very bright object out of what is measured."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Doubles = NDArray[np.float64]

_CELL = 16
# Debris lies in fewer than this share of all cells, and this many ranges beyond the others.
_RARE, _FAR = 0.1, 1.5
_GLOW = 3


def without_debris(windows: Sequence[Doubles]) -> Sequence[Doubles]:
    """The windows with NaN around rare values that dwarf the rest, if the rest shows anything."""
    grays = [window.mean(axis=0) for window in windows]
    cells = np.concatenate([_cells(gray) for gray in grays])
    cells = cells[np.isfinite(cells.sum(axis=(1, 2)))]
    if len(cells) < 1 / _RARE:
        return windows
    # The second value from each end passes over a hot pixel.
    lows, highs = np.sort(cells[:, ::2, ::2].reshape(len(cells), -1))[:, [1, -2]].T
    low, high = np.quantile(lows, _RARE), np.quantile(highs, 1 - _RARE)
    far = [abs(gray - (low + high) / 2) > (0.5 + _FAR) * (high - low) for gray in grays]
    if low == high or not any(mask.any() for mask in far):
        return windows
    # Averaging takes most of the noise's range away, and little of an object's.
    coarse = np.median(cells.reshape(-1, 4, 4, 4, 4).mean(axis=4), axis=2)
    spans = np.quantile([np.ptp(coarse, axis=(1, 2)), highs - lows], 1 - _RARE, axis=1)
    if spans[0] < 0.6 * spans[1]:
        return windows
    return [np.where(_with_glow(m), np.nan, w) for m, w in zip(far, windows, strict=True)]


def _cells(gray: Doubles) -> Doubles:
    down, across = (length // _CELL for length in gray.shape)
    whole = gray[: down * _CELL, : across * _CELL].reshape(down, _CELL, across, _CELL)
    return whole.swapaxes(1, 2).reshape(-1, _CELL, _CELL)


def _with_glow(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Widen what is wider than a pixel."""
    if not mask.any():
        return mask
    return mask | ndimage.maximum_filter(ndimage.minimum_filter(mask, 2), 2 * _GLOW + 2)
