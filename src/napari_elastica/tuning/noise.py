"""Estimate the noise from the flattest 8×8 blocks at each brightness.

Half of a block's low frequencies rank it by flatness. The high frequencies then give the white
noise, and the other half of the low ones show whether the noise is correlated. No frequency
serves twice, so choosing flat blocks does not bias the estimate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

_SIDE = 8
_MAX_BLOCKS = 8000
_BRIGHTNESS_BINS = 6
_BIN_PIXELS = 2000
_FLAT_SHARE = 1 / 6
# Texture that fills an image looks like correlated noise. This share of the range bounds it.
_MAX_CORRELATED = 0.05

_i, _j = np.indices((_SIDE, _SIDE)).reshape(2, -1)
_radius = np.hypot(_i, _j)
_RANKING = ((_i + _j) % 2 == 1) & (_radius < 5)
_LOW = ((_i + _j) % 2 == 0) & (_radius > 0) & (_radius < 3.7)
_HIGH = _radius >= 6


@dataclass(frozen=True)
class Noise:
    """The noise of an image whose range is [0, 1]."""

    level: float
    """The standard deviation of white noise that would disturb as much."""
    profile: tuple[tuple[float, float], ...] = ()
    """Pairs of brightness and factor on the level, if the noise depends on the signal."""


def estimate_noise(windows: Sequence[NDArray[np.float32]]) -> Noise:
    """Measure the noise in 2-D windows of one image. NaN marks missing pixels."""
    blocks = _blocks(windows)
    if len(blocks) < 4:
        return Noise(_from_differences(windows))
    blocks = _noisy(blocks)
    if len(blocks) < 4:
        return Noise(0.0)
    brightness = blocks.mean(axis=(1, 2))
    power = fft.dctn(blocks, axes=(1, 2), norm="ortho").reshape(len(blocks), -1) ** 2
    evidence = min(len(blocks) // 100, sum(window.size for window in windows) // _BIN_PIXELS)
    bins = int(np.clip(evidence, 1, _BRIGHTNESS_BINS))
    rows = []
    order = np.argsort(brightness)
    # Rounding from both ends gives an inverted image the same bins.
    cuts = np.linspace(0, len(order), bins + 1)
    for start, stop in zip(np.floor(cuts[:-1] + 1e-6), np.ceil(cuts[1:] - 1e-6), strict=True):
        members = order[int(start) : int(stop)]
        ranked = members[np.argsort(power[members][:, _RANKING].mean(axis=1))]
        flat = ranked[: max(8, int(len(members) * _FLAT_SHARE))]
        high, low = (_variance(power[flat][:, band]) for band in (_HIGH, _LOW))
        rows.append((np.median(brightness[flat]), high, np.sqrt(low / max(high, 1e-30))))
    levels, variances, ratios = np.array(rows, float).T

    white = float(np.sqrt(np.median(variances)))
    # Texture raises the ratio in some bins, and correlation in all.
    ratio = float(np.quantile(ratios, 0.2))
    correlated = white * ratio ** float(np.interp(ratio, (1.25, 1.6), (0, 1)))
    profile = _profile(levels, variances)
    # Noise that falls with brightness is dark texture, such as ink, unless all of it is white.
    if profile and profile[0][1] > profile[-1][1] and ratios.max() > 1.5:
        profile = ()
    return Noise(max(white, min(correlated, _MAX_CORRELATED)), profile)


def quantisation_step(values: NDArray[np.float32], noisy: bool) -> float:
    """The distance between gray levels, or 0 where the few levels are those of a drawing."""
    levels = np.unique(values)
    if len(levels) < (3 if noisy else 16):
        return 0.0
    return float(np.quantile(np.diff(levels), 0.25))


def _blocks(windows: Sequence[NDArray[np.float32]]) -> NDArray[np.float32]:
    usable = [window for window in windows if min(window.shape) >= _SIDE]
    if not usable:
        return np.empty((0, _SIDE, _SIDE), np.float32)
    stride = max(2, int(np.ceil(np.sqrt(sum(w.size for w in usable) / _MAX_BLOCKS))))
    views = (sliding_window_view(w, (_SIDE, _SIDE))[::stride, ::stride] for w in usable)
    blocks = np.concatenate([view.reshape(-1, _SIDE, _SIDE) for view in views])
    return blocks[np.isfinite(blocks).all(axis=(1, 2))]


def _noisy(blocks: NDArray[np.float32]) -> NDArray[np.float32]:
    """Drop blocks that touch a constant area: a border, saturation or a clean drawing."""
    quarters = blocks.reshape(-1, 2, 4, 2, 4).swapaxes(2, 3).reshape(-1, 4, 16)
    constant = (quarters == quarters[..., :1]).all(axis=2)
    noisy = ~constant.any(axis=1)
    edges_of_constants = constant.any(axis=1) & ~constant.all(axis=1)
    is_drawing = noisy.sum() < 0.5 * edges_of_constants.sum()
    return blocks[:0] if is_drawing else blocks[noisy]


def _variance(power: NDArray[np.float32]) -> float:
    """The median over blocks of their mean power, corrected for the skew of χ²."""
    return float(np.median(power.mean(axis=1)) / (1 - 2 / (9 * power.shape[1])) ** 3)


def _profile(
    levels: NDArray[np.float64], variances: NDArray[np.float64]
) -> tuple[tuple[float, float], ...]:
    """Fit photon noise, whose variance is linear in the brightness, if the bins bear it out."""
    slopes = [
        (variances[b] - variances[a]) / (levels[b] - levels[a])
        for a, b in combinations(range(len(levels)), 2)
        if levels[b] > levels[a]
    ]
    typical = np.median(variances)
    if len(slopes) < 6 or typical <= 0:
        return ()
    slope = np.median(slopes)
    steady = np.mean(np.sign(slopes) == np.sign(slope)) >= 0.85
    if not steady or abs(slope) * np.ptp(levels) < 0.3 * typical:
        return ()
    knots = np.linspace(0, 1, 5)
    fitted = np.median(variances - slope * levels) + slope * knots
    factors = np.sqrt(np.clip(fitted, 0.5 * variances.min(), 25 * typical) / typical)
    return tuple(zip(knots.tolist(), np.maximum(factors, 0.1).tolist(), strict=True))


def _from_differences(windows: Sequence[NDArray[np.float32]]) -> float:
    """The median second difference, for images too small or too holed for blocks."""
    parts = [np.diff(np.diff(window, axis=0), axis=1).ravel() for window in windows]
    differences = np.abs(np.concatenate(parts))
    differences = differences[np.isfinite(differences)]
    return float(np.median(differences) / (2 * 0.6745)) if differences.size else 0.0
