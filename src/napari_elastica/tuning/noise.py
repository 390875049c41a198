"""Measure the noise in the flattest 8×8 blocks: against brightness, and against frequency.

Half of a block's frequencies rank it by flatness, and the other half are measured. No frequency
serves twice, so choosing flat blocks does not bias the estimate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from napari_elastica.models.problem import Floats
from napari_elastica.models.ranks import median, quantile

Doubles = NDArray[np.float64]
Profile = tuple[tuple[float, float], ...]

_SIDE = 8
_MAX_BLOCKS = 8000
# For more blocks than this BLAS wakes its own threads, which then spin beside the solver's.
_BATCH = 64
_BIN_PIXELS = 2000
_FLAT_SHARE = 1 / 5
# Texture that fills an image looks like correlated noise. This share of the range bounds the
# noise, unless it is as even as only noise is.
_MAX_DOUBTFUL = 0.04

_TRANSFORM = np.kron(*[fft.dct(np.eye(_SIDE), norm="ortho")] * 2).astype(np.float32)
_i, _j = np.indices((_SIDE, _SIDE)).reshape(2, -1)
_radius = np.hypot(_i, _j)
_ODD = (_i + _j) % 2 == 1
_COARSE = (_radius > 0) & (_radius < 5)
_LOW = (_radius > 0) & (_radius < 3.7)
_MIDDLE = (_radius > 2.5) & (_radius < 5)
_HIGH = _radius >= 6


@dataclass(frozen=True)
class Noise:
    """The noise of the brightness, in an image whose range is [0, 1]."""

    level: float
    """The standard deviation of white noise that would disturb as much."""
    white: float
    """The same for the finest grain alone, which texture does not raise."""
    profile: Profile = ()
    """Pairs of brightness and factor on the level, if the noise depends on the signal."""
    spectrum: tuple[tuple[float, ...], ...] = ()
    """Factors on the level at 8×8 frequencies, for brightness and colour, unless all are 1."""
    photon: float = 0.0
    """The height of one photon, where they are so few that most pixels have none."""

    def at(self, brightness: Floats) -> Floats:
        """The standard deviation at some brightnesses."""
        factors = np.interp(brightness, *np.transpose(self.profile or [(0, 1)]))
        return (self.level * factors).astype(np.float32)


def estimate_noise(windows: Sequence[Floats]) -> Noise:
    """Measure the noise in windows of brightness and colour differences. NaN is missing."""
    gray = [window[0] for window in windows]
    blocks = _blocks(windows)
    if len(blocks) < 4:
        level = from_differences(gray)
        return Noise(level, level)
    if counts := _photon_counts(blocks[:, 0]):
        return counts
    blocks = blocks[noisy_blocks(blocks[:, 0])]
    if len(blocks) < 4:
        return Noise(0.0, 0.0)
    power = _power(blocks)
    brightness = blocks[:, 0].mean(axis=(1, 2))
    least = max(40, len(blocks) * _BIN_PIXELS // sum(window.size for window in gray))
    bins = _bins(brightness, np.arange(len(blocks)), least)
    rows = [(brightness[b].mean(), len(b), *_bands(power[b, 0])) for b in bins]
    levels, sizes, high, middle, unevenness = np.array(rows, float).T

    # Texture raises the ratio in some bins and blocks, and correlation in all.
    ratio, uneven = quantile(middle / high, 0.2), _quantile(unevenness, sizes, 0.5)
    is_white = ratio < (3 if uneven > 1.15 else 1.6)
    # A photo's own power falls with the square of the frequency, so some of it is in ``high``.
    grain = np.clip(high - 0.3 * (middle - high), 0.6 * high, high)
    if (variances := _photon_line(levels, grain, high if is_white else middle)) is None:
        usual = _quantile(grain, sizes, 0.5) if is_white else 1.8 * _quantile(middle, sizes, 0.5)
        variances = np.where(high < 0.7 * usual, high, usual) if is_white else middle.clip(0, usual)
    typical = float(np.interp(median(brightness), levels, variances))
    profile = _profile(levels, variances / typical)

    if is_white and power.shape[1] == 1:
        return Noise(typical**0.5, typical**0.5, profile)

    power /= np.interp(brightness, levels, variances / typical).astype(np.float32)[:, None, None]
    spectra = _spectra(power)
    if is_white:
        spectra[0] = typical
    level = float(np.sqrt(spectra[0, _LOW].mean()))
    white = level if is_white else float(np.sqrt(_quantile(high, sizes, 0.25)))
    factors = np.sqrt(spectra) / level
    if not is_white:
        doubt = max(uneven, 1 / uneven)
        most = float(np.interp(doubt, (1.15, 1.3), (0.5, _MAX_DOUBTFUL)))
        # A camera's noise is about as strong in colour as in brightness, and texture is not.
        colourless = (
            max(float(factors[0, 0] / (2 * factors[-1, 0] + 1e-9)), 1) if doubt > 1.15 else 1
        )
        level = min(level, max(min(level * 2 / doubt, level / colourless, most), white))
    if is_white and (abs(factors - 1) < 0.25).all():
        return Noise(level, white, profile)
    return Noise(level, white, profile, tuple(map(tuple, factors.round(3).tolist())))


def quantisation_step(values: Floats, noisy: bool) -> float:
    """The distance between gray levels, or 0 where the few levels are those of a drawing."""
    steps = np.diff(np.sort(values))
    steps = steps[steps > 0]
    return quantile(steps, 0.25) if len(steps) >= (2 if noisy else 15) else 0.0


def _blocks(windows: Sequence[Floats]) -> Floats:
    """Whole blocks from all over the windows, of shape (blocks, colours, 8, 8)."""
    shape = (len(windows[0]), _SIDE, _SIDE)
    usable = [window for window in windows if min(window.shape[1:]) >= _SIDE]
    if not usable:
        return np.empty((0, *shape), np.float32)
    stride = max(2, int(np.ceil(np.sqrt(sum(w[0].size for w in usable) / _MAX_BLOCKS))))
    # An odd stride meets a JPEG's blocks and a sensor's mosaic in every phase.
    stride |= 1
    views = (sliding_window_view(w, shape)[0, ::stride, ::stride] for w in usable)
    blocks = np.concatenate([view.reshape(-1, *shape) for view in views])
    return blocks[np.isfinite(blocks.sum(axis=(1, 2, 3)))]


def _power(blocks: Floats) -> Floats:
    rows = blocks.reshape(-1, _SIDE**2)
    spectra = [rows[at : at + _BATCH] @ _TRANSFORM for at in range(0, len(rows), _BATCH)]
    return np.concatenate(spectra).reshape(*blocks.shape[:-2], -1) ** 2


def _photon_counts(blocks: Floats) -> Noise | None:
    """Poisson's noise, if many pixels lie at one end of the values and the rest are scattered."""
    for dark in (blocks.min(), blocks.max()):
        is_dark = blocks == dark
        if not 0.25 < is_dark.mean() < 1:
            continue
        # Across a drawing's edges and lines, pixels differ more at a distance of 2 than of 1.
        near, far = (
            np.sum(is_dark[:, k:, :][:, :6] ^ is_dark[:, :6])
            + np.sum(is_dark[:, :, k:][..., :6] ^ is_dark[..., :6])
            for k in (1, 2)
        )
        lit = blocks[is_dark.any(axis=(1, 2)) & ~is_dark.all(axis=(1, 2))] - dark
        if far > 1.25 * near or not len(lit):
            continue
        means = abs(lit.mean(axis=(1, 2)))
        variances = _power(lit)[:, _HIGH].mean(axis=1)
        photon = float(np.median(variances / means))
        # Noise that was clipped leaves values just beside the end, and photons do not.
        if np.quantile(abs(lit[lit != 0]), 0.1) < 0.5 * photon:
            continue
        typical = max(float(np.median(abs(blocks.mean(axis=(1, 2)) - dark))), 0.05 * photon)
        above = np.array([0.02 * photon, *np.geomspace(0.1 * photon, max(2, photon), 7)])
        knots = zip(dark + np.sign(lit.sum()) * above, np.sqrt(above / typical), strict=True)
        level = (photon * typical) ** 0.5
        return Noise(
            level, level, tuple(sorted((float(a), float(b)) for a, b in knots)), (), photon
        )
    return None


def noisy_blocks(blocks: Floats) -> NDArray[np.bool_]:
    """The blocks that touch no constant area: a border, saturation or a clean drawing."""
    quarters = blocks.reshape(-1, 2, 4, 2, 4).swapaxes(2, 3).reshape(-1, 4, 16)
    constant = (quarters == quarters[..., :1]).all(axis=2)
    noisy = ~constant.any(axis=1)
    edges_of_constants = constant.any(axis=1) & ~constant.all(axis=1)
    is_drawing = noisy.sum() < 0.5 * edges_of_constants.sum()
    return noisy & ~is_drawing


def _bins(brightness: Floats, members: NDArray[np.intp], least: int) -> Iterator[NDArray[np.intp]]:
    """Halve the blocks by brightness until a bin is small, or narrow and not crowded."""
    values = brightness[members]
    low, high = values.min(), values.max()
    is_crowded = len(members) > 0.3 * len(brightness)
    if len(members) >= 2 * least and (is_crowded or high - low > 0.15 * max(high, 1 - low, 1)):
        cut = median(values) if is_crowded else (low + high) / 2
        count = min(max(int(np.sum(values < cut)), least), len(members) - least)
        for half in np.split(members[np.argsort(values)], [count]):
            yield from _bins(brightness, half, least)
    else:
        yield members


def _ranked(power: Floats, half: NDArray[np.bool_]) -> tuple[NDArray[np.intp], int]:
    """The blocks from flat to rough by half of their frequencies, and how many count as flat."""
    count = max(int(len(power) * _FLAT_SHARE), min(20, len(power) // 2))
    return np.argsort(power[:, _COARSE & half].mean(axis=1)), count


def _bands(power: Floats) -> tuple[float, float, float]:
    """The flat blocks' power at high and middle frequencies, and the rise to the median block."""
    order, count = _ranked(power, _ODD)
    high, middle = (power[:, band].mean(axis=1)[order] for band in (_HIGH, _MIDDLE & ~_ODD))
    middling = middle[(len(order) - count) // 2 :][:count]
    # Stripes fill few frequencies, and noise fills all.
    most = 1.6 * median(power[order[:count]][:, _MIDDLE & ~_ODD].mean(axis=0)) + 1e-20
    return (
        _mean(high[:count]),
        min(_mean(middle[:count]), most),
        _mean(middling) / _mean(middle[:count]),
    )


def _mean(power: Floats) -> float:
    """The mean, with the few blocks that hold a speck cut down."""
    return max(float(np.minimum(power, 3 * median(power)).mean()), 1e-20)


def _quantile(values: Doubles, weights: Doubles, share: float) -> float:
    order = np.argsort(values)
    middles = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(share * weights.sum(), middles, values[order]))


def _photon_line(levels: Doubles, evidence: Doubles, variances: Doubles) -> Doubles | None:
    """The variances as a line in the brightness, if the evidence rises or falls steadily."""
    pairs = np.array(list(combinations(range(len(levels)), 2)), int).reshape(-1, 2).T
    runs = np.diff(levels[pairs], axis=0)[0]
    if len(runs) < 3 or not runs.all():
        return None
    slopes = np.diff(evidence[pairs], axis=0)[0] / runs
    steady = np.mean(np.sign(slopes) == np.sign(np.median(slopes))) >= 0.8
    if not steady or abs(np.median(slopes)) * np.ptp(levels) < 0.45 * np.median(evidence):
        return None
    slope = np.median(np.diff(variances[pairs], axis=0)[0] / runs)
    line = np.maximum(np.median(variances - slope * levels) + slope * levels, variances.min())
    # Texture can only add to a bin, so one that is well below the line is believed: it is clipped.
    return np.where(variances < 0.7 * line, variances, line)


def _profile(levels: Doubles, variances: Doubles) -> Profile:
    """Knots for these relative variances. One that rises all the way goes on rising."""
    if not np.ptp(variances):
        return ()
    knots = dict(zip(levels.tolist(), variances.tolist(), strict=True))
    for end, sign in ((0, -1), (-1, 1)):
        if (sign * np.diff(variances) > 0).mean() > 0.7 and variances[end] == variances.max():
            for beyond in (0.5, 2, 8):
                rise = beyond * np.ptp(variances) / np.ptp(levels)
                knots[levels[end] + sign * beyond] = variances[end] + rise
    return tuple((float(at), max(float(knots[at]), 1e-4) ** 0.5) for at in sorted(knots))


def _spectra(power: Floats) -> Doubles:
    """The noise's power at each frequency, in the brightness and in any colour differences."""
    kinds = power[:, :2].copy()
    kinds[:, 1:] = (kinds[:, 1:] + power[:, 2:]) / 2
    found = np.empty(kinds.shape[1:])
    for half in (_ODD, ~_ODD):
        order, count = _ranked(power[:, 0], ~half)
        flat = kinds[order[:count]][..., half]
        found[:, half] = np.minimum(flat, 20 * np.quantile(flat, 0.6, axis=0)).mean(axis=0)
    # At the lowest frequencies even flat blocks hold some of the picture.
    first, second = [1, _SIDE], [2, 2 * _SIDE]
    for own, most in zip(found, (1.5, 6), strict=False):
        own[first] = np.minimum(own[first], most * own[second])
        own[0] = own[first].mean()
    for own in found[1:]:
        if own[_MIDDLE].mean() < 1.6 * own[_HIGH].mean() and own[_LOW].mean() < 3 * own[-1]:
            own[:] = own[_HIGH].mean()
    return found


def from_differences(windows: Sequence[Floats]) -> float:
    """The median second difference, for images too small or too holed for blocks."""
    parts = [np.diff(np.diff(window, axis=0), axis=1).ravel() for window in windows]
    differences = np.abs(np.concatenate(parts))
    differences = differences[np.isfinite(differences)]
    return float(np.median(differences) / (2 * 0.6745)) if differences.size else 0.0
