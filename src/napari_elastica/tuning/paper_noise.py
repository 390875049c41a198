"""The noise estimate of the paper's schedule.

That schedule's rule for α_n and its multiplicative shading depend on the noise level, and its
results must not change between releases. So this estimate is frozen, and is separate from
``noise.py``.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from napari_elastica.models.dtypes import Floats
from napari_elastica.models.spectrum import SIDE
from napari_elastica.tuning import dct_blocks
from napari_elastica.tuning.dct_blocks import COARSE, HIGH, LOW, ODD

# The most brightness bins, and the fewest blocks in one. The flattest sixth of a bin is measured.
_PARTS, _BIN_BLOCKS = 6, 100
# Keeps rounding from moving a bin's ends.
_SLACK = 1e-6
# The ratio of low to high frequencies is read at this quantile of the bins, where texture is least.
_QUIET = 0.2
# Between these two ratios, noise goes from white to correlated. Correlated noise is counted up to
# this share of the range.
_WHITE, _CORRELATED, _MOST = 1.25, 1.6, 0.05


def paper_noise_level(windows: Sequence[Floats]) -> float:
    """Estimate the noise from the flattest 8×8 blocks, in an image whose range is [0, 1]."""
    patches = dct_blocks.cut_blocks([window[None] for window in windows], plain=True)[:, 0]
    if len(patches) < dct_blocks.FEWEST_BLOCKS:
        return dct_blocks.from_differences(windows)
    patches = patches[dct_blocks.noisy_blocks(patches, with_counts=False)]
    if len(patches) < dct_blocks.FEWEST_BLOCKS:
        return 0.0
    power = fft.dctn(patches, axes=(1, 2), norm="ortho").reshape(len(patches), -1) ** 2
    order, size = np.argsort(patches.mean(axis=(1, 2))), sum(window.size for window in windows)
    bins = max(min(len(patches) // _BIN_BLOCKS, size // dct_blocks.BIN_PIXELS, _PARTS), 1)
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
    """Estimate the variance from the blocks' median power, corrected by the median of χ² [1]_.

    References
    ----------
    .. [1] E. B. Wilson and M. M. Hilferty, "The Distribution of Chi-Square", Proceedings of the
       National Academy of Sciences 17(12), 1931.
    """
    return float(np.median(power.mean(axis=1)) / (1 - 2 / (9 * power.shape[1])) ** 3)
