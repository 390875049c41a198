"""The one noise level that the paper's schedule takes.

Its rule for α_n and its multiplicative shading depend on that level, and its results are promised.
So this estimate and its numbers stay as they are, whatever ``noise.py`` learns.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from napari_elastica.models.problem import Floats
from napari_elastica.models.spectrum import SIDE
from napari_elastica.tuning import blocks
from napari_elastica.tuning.blocks import COARSE, HIGH, LOW, ODD

# Up to so many bins of brightness, each of at least so many blocks. One block in as many is flat.
_PARTS, _BIN_BLOCKS = 6, 100
# Keeps rounding from moving a bin's ends.
_SLACK = 1e-6
# The ratio of low to high frequencies is read at this quantile of the bins, where texture is least.
_QUIET = 0.2
# Between two ratios noise goes from white to correlated, which counts up to a share of the range.
_WHITE, _CORRELATED, _MOST = 1.25, 1.6, 0.05


def steady_level(windows: Sequence[Floats]) -> float:
    """From the flattest sixth of the 8×8 blocks at up to six brightnesses, for a range of 1."""
    found = blocks.cut_blocks([window[None] for window in windows], plain=True)[:, 0]
    if len(found) < blocks.FEWEST_BLOCKS:
        return blocks.from_differences(windows)
    found = found[blocks.noisy_blocks(found, with_counts=False)]
    if len(found) < blocks.FEWEST_BLOCKS:
        return 0.0
    power = fft.dctn(found, axes=(1, 2), norm="ortho").reshape(len(found), -1) ** 2
    order, size = np.argsort(found.mean(axis=(1, 2))), sum(window.size for window in windows)
    bins = max(min(len(found) // _BIN_BLOCKS, size // blocks.BIN_PIXELS, _PARTS), 1)
    cuts, rows = np.linspace(0, len(order), bins + 1), []
    for start, stop in zip(np.floor(cuts[:-1] + _SLACK), np.ceil(cuts[1:] - _SLACK), strict=True):
        members = power[order[int(start) : int(stop)]]
        ranks = np.argsort(members[:, COARSE & ODD].mean(axis=1))
        flat = members[ranks[: max(SIDE, len(members) // _PARTS)]]
        high, low = (_variance(flat[:, band]) for band in (HIGH, LOW & ~ODD))
        rows.append((high, np.sqrt(low / max(high, 1e-30))))
    variances, ratios = np.transpose(rows)
    white, ratio = float(np.sqrt(np.median(variances))), float(np.quantile(ratios, _QUIET))
    correlated: float = white * ratio ** float(np.interp(ratio, (_WHITE, _CORRELATED), (0, 1)))
    return max(white, min(correlated, _MOST))


def _variance(power: Floats) -> float:
    """The median over blocks of their mean power, over that of χ² by Wilson and Hilferty."""
    return float(np.median(power.mean(axis=1)) / (1 - 2 / (9 * power.shape[1])) ** 3)
