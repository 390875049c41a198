"""Measure the noise in the flattest 8×8 blocks, as a function of brightness and of frequency.

The method is a variant of that of Ponomarenko et al. [1]_. Half of a block's DCT frequencies rank
it by flatness, and the other half are measured. No frequency is used for both, so selecting flat
blocks does not bias the estimate.

Variation that also appears in the next plane is not noise. Of the rest, the highest frequencies
count in full, as white noise. Any extra power at lower frequencies may be correlated noise or
texture, and counts only to the degree that it behaves like noise.

References
----------
.. [1] M. Colom and A. Buades, "Analysis and Extension of the Ponomarenko et al. Method, Estimating
   a Noise Curve from a Single Image", Image Processing On Line 3, 2013.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.dtypes import Doubles, Flags, Floats
from napari_elastica.models.quantiles import median
from napari_elastica.models.thresholds import TINY, beyond, within
from napari_elastica.tuning import dct_blocks
from napari_elastica.tuning.dct_blocks import COARSE, HIGH, LOW, MIDDLE, ODD, RADIUS
from napari_elastica.tuning.lingering import lingering

Profile = tuple[tuple[float, float], ...]

# The share of the blocks that count as flat, and of the bins that count as free of texture.
_FLAT = 0.2
# A mean over fewer blocks than this is too uncertain to use.
_ENOUGH = 20
# Bins of brightness: enough to fit a line where some of them hold only texture.
_BINS = 12
# Two measurements of the same power differ by up to this share.
_CHANCE = 0.3
# With white noise, a picture's flat blocks have up to this ratio of middle to high frequencies.
_WHITE = 1.25
# Demosaicing and resampling spread noise by under a pixel, which gives up to this ratio of low
# to middle frequencies. What optics have blurred falls more steeply.
_STEEPEST = 5.5
# In noise, the power of the median blocks differs from that of the flat ones by up to this share.
_EVEN = 0.1
# The limit on the variance times the doubt that it is noise: 3.5 % of the range, squared. So faint
# noise is accepted even if it is patchy, as cameras leave it, but strong noise must be uniform.
_AT_STAKE = 0.0012
# Variation that is both uneven and steep is texture however faint it is, as pores and soft hair
# are. This is the limit on the product of the two excesses.
_BOTH_SIGNS = 0.12
# A tone curve lowers the logarithm of the noise's variance at up to this rate with the brightness.
_FALL = 5
# This many blocks measure what two planes share to within a few percent.
_PAIRED_BLOCKS = 2000
# Planes whose highest frequencies correlate more than this are copies, noise and all.
_COPY = 0.999
# A rising variance is extrapolated beyond the range, with knots at these distances.
_FURTHER = (0.5, 2, 8)


@dataclass(frozen=True)
class Noise:
    """The noise of the brightness, in an image whose range is [0, 1]."""

    level: float
    """The standard deviation of white noise that would be equally disturbing."""
    white: float
    """The level at the highest frequencies alone, which texture does not raise."""
    profile: Profile = ()
    """Pairs of brightness and factor on the level, if the noise depends on the signal."""
    spectrum: tuple[tuple[float, ...], ...] = ()
    """Factors on the level at 8×8 frequencies, for brightness and colour, unless all are 1."""
    seen: float = 0.0
    """The level of all variation in the flattest blocks, whether noise or texture."""
    shared: float = 0.0
    """The share of the flattest blocks' power that the next plane shows too."""

    def at(self, brightness: Floats) -> Floats:
        """The standard deviation at some brightnesses."""
        factors = np.interp(brightness, *np.transpose(self.profile or [(0, 1)]))
        return (self.level * factors).astype(np.float32)


def estimate_noise(windows: Sequence[Floats], unshared: Floats | None = None) -> Noise:
    """Measure the noise in windows of brightness and colour differences. NaN is missing.

    ``unshared`` is the result of ``unshared_power``, if the image has several planes.
    """
    patches = dct_blocks.cut_blocks(windows)
    if len(patches) < dct_blocks.FEWEST_BLOCKS:
        level = dct_blocks.from_differences([window[0] for window in windows])
        return Noise(level, level)
    count, patches = len(patches), patches[dct_blocks.noisy_blocks(patches[:, 0])]
    if len(patches) < dct_blocks.FEWEST_BLOCKS:
        return Noise(0.0, 0.0)
    power = dct_blocks.transformed(patches)
    # Whole counts tie in brightness. Exact sums and a stable sort settle that on any processor.
    brightness = patches[:, 0].mean(axis=(1, 2), dtype=float).astype(np.float32)
    power *= power
    if power.shape[1] > 1:
        power = np.stack([power[:, 0], (power[:, 1] + power[:, 2]) / 2], axis=1)
    if unshared is not None:
        power *= unshared

    pixels = sum(window[0].size for window in windows) * len(patches) // count
    bins = _bins(brightness, min(max(pixels // dct_blocks.BIN_PIXELS, 1), _BINS))
    sizes = np.array([len(members) for members in bins])
    levels = np.array([brightness[members].mean(dtype=float) for members in bins])
    flat, usual = np.stack([_flat_and_median(power[members, :1]) for members in bins], 1)[:, :, 0]
    low, middle, high = (_band(flat, band) for band in (LOW, MIDDLE, HIGH))

    # Texture differs from block to block, and falls more steeply with the frequency than noise.
    # A colour sensor's green pixels lie √2 apart, so its noise may fall more steeply.
    uneven = max(abs(_quantile(_band(usual / flat, COARSE), sizes) - 1) - _EVEN, 0)
    steep = max(_quantile(low / middle, sizes) / (_STEEPEST * math.sqrt(power.shape[1])) - 1, 0)
    doubt, seen = uneven + steep, _quantile(low, sizes)
    # Correlated noise raises both lower bands in all bins, and a pattern one band or some bins.
    trust = beyond(_quantile(np.minimum(low, middle) / high, sizes, _FLAT), _WHITE)
    trust *= within(seen * doubt, _AT_STAKE) * within(uneven * steep, _BOTH_SIGNS)

    # Cameras that correlate their noise also apply a tone curve, which bends the line.
    variances = high + trust * (_limited_by_brighter(levels, middle) - high)
    variances, slope = _fit_line(levels, variances, sizes, 1 + trust)
    typical = np.exp(np.average(np.log(variances), weights=sizes))
    power /= np.interp(brightness, levels, variances / typical).astype(np.float32)[:, None, None]
    spectra = _spectra(_flat_and_median(power)[0], trust, doubt)
    level = math.sqrt(spectra[0, LOW].mean())
    factors = np.sqrt(spectra) / level
    return Noise(
        level,
        math.sqrt(_band(spectra[0], HIGH)),
        _profile(levels, variances / typical, slope / typical),
        () if np.allclose(factors, 1) else tuple(map(tuple, factors.round(3).tolist())),
        math.sqrt(seen),
        0.0 if unshared is None else 1 - float(unshared[LOW].mean()),
    )


def unshared_power(pairs: Sequence[Floats]) -> Floats | None:
    """At each frequency, the share of the flat blocks' power that the next plane does not show.

    A pair is the same window in two neighbouring planes. Further planes may follow, which reveal
    noise that lingers. The result is None if the planes tell nothing.
    """
    nearest = [pair[:2] for pair in pairs]
    patches = dct_blocks.cut_blocks(nearest, _PAIRED_BLOCKS) if pairs else np.empty(0, np.float32)
    if len(patches):
        patches = patches[
            dct_blocks.noisy_blocks(patches[:, 0]) & dct_blocks.noisy_blocks(patches[:, 1])
        ]
    if len(patches) < _ENOUGH / _FLAT:
        return None
    first, second = dct_blocks.transformed(patches).swapaxes(0, 1)
    a, b = first[:, HIGH].ravel(), second[:, HIGH].ravel()
    if np.sum(a * b) > _COPY * math.sqrt(np.sum(a * a)) * math.sqrt(np.sum(b * b)):
        return None
    total, apart = _flat_and_median(
        np.stack([first**2 + second**2, (first - second) ** 2], axis=1)
    )[0]
    rings = RADIUS.round().astype(int)
    shares = np.bincount(rings, apart) / (np.bincount(rings, total) + TINY)
    unshared: Floats = (shares * lingering(pairs)).clip(0, 1)[rings].astype(np.float32)
    return unshared


def _bins(brightness: Floats, count: int) -> list[NDArray[np.intp]]:
    """Group the blocks into brightness bins of limited size and width, and drop sparse bins."""
    order = np.argsort(brightness, kind="stable")
    place = (np.linspace(0, 1, len(order)) + brightness[order].clip(0, 1)) / 2
    bins = np.split(order, np.searchsorted(place, np.arange(1, count) / count))
    return [members for members in bins if len(members) >= 2 * _ENOUGH] or [order]


def _flat_and_median(power: Floats) -> Doubles:
    """The mean power of the flattest blocks and of the median ones, as (2, kinds, frequencies).

    ``power`` is of shape (blocks, kinds, frequencies), and the first kind ranks the blocks.
    """
    count = max(int(len(power) * _FLAT), min(_ENOUGH, len(power) // 2))
    means = np.empty((2, *power.shape[1:]))
    for half in (ODD, ~ODD):
        order = np.argsort(np.einsum("bf,f", power[:, 0], (COARSE & ~half).astype(np.float32)))
        for mean, start in zip(means, (0, (len(order) - count) // 2), strict=True):
            mean[:, half] = power[order[start : start + count]].mean(axis=0)[:, half]
    return means + TINY


def _band(spectra: Doubles, band: Flags) -> Doubles:
    """The median power in a band. Stripes and mosaics fill few frequencies, and noise fills all."""
    ranked = np.sort(spectra[..., band])
    middle: Doubles = (ranked[..., band.sum() // 2] + ranked[..., (band.sum() - 1) // 2]) / 2
    return middle


def _spectra(measured: Doubles, trust: float, doubt: float) -> Doubles:
    """Estimate how much of the flat blocks' spectra is noise, for brightness and any colour."""
    # At the lowest frequencies even flat blocks hold some of the picture.
    measured = measured.clip(max=2 * _band(measured, LOW).max())
    low, middle, high = (_band(measured, band)[:, None] for band in (LOW, MIDDLE, HIGH))
    # Texture that shows at the middle frequencies has about half of that share at the high ones.
    white = np.sqrt(high * (high / np.maximum(middle, high)) ** (min(doubt, 1) / 2))
    excess = np.sqrt(measured) - white
    spectra: Doubles = white + trust * excess
    if len(spectra) > 1:
        # Colour noise may have blotches of its own. Otherwise it is taken to be the brightness'
        # white noise.
        trust = beyond(low[1, 0] / high[1, 0], 2 * _WHITE)
        trust *= within(low[1, 0] * doubt, _AT_STAKE)
        apart = white[1] + trust * excess[1] - white[0]
        spectra[1] = white[0] + apart * beyond(abs(apart / white[0]).max(), _CHANCE / 2)
    return spectra**2


def _quantile(values: Doubles, weights: NDArray[np.number], share: float = 1 / 2) -> float:
    """A weighted quantile, averaged with nearby ones so that no single value decides it."""
    order = np.argsort(values)
    middles = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    near = share + np.linspace(-_FLAT, _FLAT, _BINS)
    return float(np.interp(near, middles, values[order]).mean())


def _limited_by_brighter(levels: Doubles, variances: Doubles) -> Doubles:
    """Limit each bin's variance by the brighter bins', so that a plain backdrop speaks for skin."""
    brighter = levels - levels[:, None]
    limits = np.where(brighter >= 0, variances * np.exp(_FALL * brighter.clip(0, 1)), np.inf)
    limited: Doubles = limits.min(axis=1)
    return limited


def _fit_line(
    levels: Doubles, variances: Doubles, sizes: NDArray[np.intp], leeway: float
) -> tuple[Doubles, float]:
    """Fit the variance as linear in brightness, as for shot noise. Returns the fit and slope.

    The slope is a weighted Theil-Sen estimate [1]_. It is shrunk towards 0 if it is small or if the
    pairs of bins disagree. A bin may lie above the line by the factor ``leeway``.

    References
    ----------
    .. [1] P. K. Sen, "Estimates of the Regression Coefficient Based on Kendall's Tau", Journal of
       the American Statistical Association 63(324), 1968.
    """
    first, second = np.nonzero(levels[:, None] < levels)
    slope = 0.0
    if len(first) > 1:
        runs = levels[second] - levels[first]
        slopes = (variances[second] - variances[first]) / runs
        slope = _quantile(slopes, runs)
        slope *= beyond(abs(slope), _quantile(abs(slopes - slope), runs))
        slope *= beyond(abs(slope) * np.ptp(levels), _CHANCE * median(variances))
    line = _quantile(variances - slope * levels, sizes) + slope * levels
    # Texture can only raise a bin's variance, so a bin well below the line is trusted.
    return (leeway * line).clip(variances.min(), variances * (1 + _CHANCE)), slope


def _profile(levels: Doubles, variances: Doubles, slope: float) -> Profile:
    """Turn relative variances into a noise profile, extrapolated beyond the bins."""
    if not np.ptp(variances):
        return ()
    knots = dict(zip(levels.tolist(), variances.tolist(), strict=True))
    end = -1 if slope > 0 else 0
    for further in _FURTHER if slope else ():
        knots[levels[end] + math.copysign(further, slope)] = variances[end] + abs(slope) * further
    return tuple((float(at), math.sqrt(knots[at])) for at in sorted(knots))
