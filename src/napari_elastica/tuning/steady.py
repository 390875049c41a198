"""The one noise level that the paper's schedule takes.

Its rule for α_n and its multiplicative shading depend on that level, and its results are promised.
So this estimate stays as it is, whatever ``noise.py`` learns.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from napari_elastica.models.problem import Floats
from napari_elastica.tuning.noise import from_differences, noisy_blocks

_i, _j = np.indices((8, 8)).reshape(2, -1)
_radius = np.hypot(_i, _j)
_RANKING = ((_i + _j) % 2 == 1) & (_radius < 5)
_LOW = ((_i + _j) % 2 == 0) & (_radius > 0) & (_radius < 3.7)
_HIGH = _radius >= 6


def steady_level(windows: Sequence[Floats]) -> float:
    """From the flattest sixth of the 8×8 blocks at up to six brightnesses, for a range of 1."""
    if min(windows[0].shape) < 8:
        return from_differences(windows)
    size = sum(window.size for window in windows)
    stride = max(2, int(np.ceil(np.sqrt(size / 8000))))
    views = (sliding_window_view(window, (8, 8))[::stride, ::stride] for window in windows)
    blocks = np.concatenate([view.reshape(-1, 8, 8) for view in views])
    blocks = blocks[np.isfinite(blocks).all(axis=(1, 2))]
    if len(blocks) < 4:
        return from_differences(windows)
    blocks = blocks[noisy_blocks(blocks)]
    if len(blocks) < 4:
        return 0.0
    power = fft.dctn(blocks, axes=(1, 2), norm="ortho").reshape(len(blocks), -1) ** 2
    order, bins = np.argsort(blocks.mean(axis=(1, 2))), min(len(blocks) // 100, size // 2000)
    cuts, rows = np.linspace(0, len(order), int(np.clip(bins, 1, 6)) + 1), []
    for start, stop in zip(np.floor(cuts[:-1] + 1e-6), np.ceil(cuts[1:] - 1e-6), strict=True):
        members = power[order[int(start) : int(stop)]]
        flat = members[np.argsort(members[:, _RANKING].mean(axis=1))[: max(8, len(members) // 6)]]
        high, low = (_variance(flat[:, band]) for band in (_HIGH, _LOW))
        rows.append((high, np.sqrt(low / max(high, 1e-30))))
    variances, ratios = np.transpose(rows)
    white, ratio = float(np.sqrt(np.median(variances))), float(np.quantile(ratios, 0.2))
    correlated: float = white * ratio ** float(np.interp(ratio, (1.25, 1.6), (0, 1)))
    return max(white, min(correlated, 0.05))


def _variance(power: Floats) -> float:
    """The median over blocks of their mean power, corrected for the skew of χ²."""
    return float(np.median(power.mean(axis=1)) / (1 - 2 / (9 * power.shape[1])) ** 3)
