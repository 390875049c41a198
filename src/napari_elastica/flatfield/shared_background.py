"""Estimate the background that many fields of view share, by a robust mean over the fields."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_elastica.models.binning import binned, enlarged
from napari_elastica.models.illumination.spline import beam_modes, polynomials

Planes = NDArray[np.floating[Any]]

# The first guess of the background is where this share of the fields lie closest together.
_CLUSTER = 0.3
_ROUNDS = 3
_POWERS = (0.5, 0.1, -0.5, -1)
# Tukey's weights end at this many standard deviations.
_OUTLIER = 6.0
# A slight ridge penalty keeps a quadratic finite where few pixels constrain it.
_RIDGE = 5e-4


class _Coverage:
    """The pixels at which some field has a value."""

    def __init__(self, flags: NDArray[np.bool_]) -> None:
        self.flags = flags
        (self._terms,) = polynomials(flags.shape, (1, 1)).matrices
        seen = self._terms[flags.ravel()].astype(float)
        self._centred = seen - seen.mean(axis=0)
        self._normal = self._centred.T @ self._centred + _RIDGE * flags.mean() * np.eye(len(seen.T))

    def quadratic(self, values: Planes) -> Planes:
        """Fit a quadratic to the values at these pixels, and return it with mean 0."""
        coefficients = np.linalg.solve(self._normal, values[self.flags] @ self._centred)
        return np.asarray(self._terms @ coefficients, np.float32).reshape(self.flags.shape)


def shared_background(fields: Planes, noise: float) -> Planes:
    """The fields' robust mean, smoothed to the detail on which they agree."""
    known = ~np.isnan(fields)
    seen = np.asarray(known.any(axis=0))
    region = _Coverage(seen)
    background = _densest(fields)
    background = _filled(np.nan_to_num(background), region)
    fields = np.where(known, fields, 0)
    background = _without_coincidences(background, fields, known, noise)
    scatter = np.ones(seen.shape, np.float32)
    for _ in range(_ROUNDS):
        excess = fields - background
        left, spreads = _residuals(excess, known, background, noise)
        # The scatter grows with the illumination. Weights that ignored this would tilt the mean of
        # a specimen with a skewed histogram.
        local = np.mean(np.minimum(abs(left) / (spreads * scatter), 3), axis=0, where=known | ~seen)
        scatter = (local * scatter).astype(np.float32)
        scatter = np.clip(1 + region.quadratic(scatter) / (scatter.mean() + 1e-9), 0.2, 3)
        spreads = spreads * scatter
        squares = np.minimum((left / (_OUTLIER * spreads)) ** 2, 1)
        trust = known * (1 - squares) / spreads**2
        weights = trust * (1 - squares)
        total = weights.sum(axis=0)
        weights /= total + 1e-3 * total.mean() + 1e-30
        step = np.einsum("kyx,kyx->yx", weights, left)
        # The fields' own levels were subtracted together with the offset, so add their mean back.
        shares = weights.mean(axis=(1, 2))
        background = (
            background + step + np.tensordot(shares / (shares.sum() + 1e-30), excess - left, 1)
        )
    # An M-estimate's error depends on the slope of its influence function, not on its weights.
    looseness = total.sum() / max(np.sum(trust * (1 - 5 * squares)), 0.2 * total.sum(), 1e-30)
    return _denoised(_filled(background, region), looseness * weights * (left - step), region)


def _densest(fields: Planes) -> Planes:
    """The quantile at which the fields' values are densest: a low one for sparse bright objects."""
    ranked = np.sort(fields, axis=0)
    counts = np.count_nonzero(~np.isnan(fields), axis=0)

    def at(share: float) -> Planes:
        return np.take_along_axis(ranked, np.rint(share * (counts - 1)).astype(int)[None], 0)[0]

    starts = np.linspace(0, 1 - _CLUSTER, 8)
    widths = [np.nanmean(at(start + _CLUSTER) - at(start)) for start in starts]
    return at(starts[np.argmin(widths)] + _CLUSTER / 2)


def _without_coincidences(
    guess: Planes, fields: Planes, known: NDArray[np.bool_], noise: float
) -> Planes:
    """Replace a guess by its surroundings, unless clearly more fields agree with it, as on dust.

    Among a few fields, there are places where most of them happen to have a cell.
    """
    coarse = ndimage.median_filter(binned(guess, (4, 4)), 9, mode="nearest")
    around = enlarged(coarse[np.newaxis], (4, 4), [slice(0, length) for length in guess.shape])[0]
    left, spreads = _residuals(fields - guess, known, guess, noise)
    for_guess, for_around = (
        np.sum(known & (abs(misses) < _OUTLIER / 2 * spreads), axis=0)
        for misses in (left, left + guess - around)
    )
    return np.where(for_guess - for_around > np.median(for_guess) / 2, guess, around)


def _residuals(
    excess: Planes, known: NDArray[np.bool_], background: Planes, noise: float
) -> tuple[Planes, Planes]:
    """The residuals once each field's own level is subtracted, and their spread in each field."""
    shape = (
        background / background.mean() if background.min() > 0 else np.ones_like(background)
    ).astype("f4")
    left, spreads = excess.copy(), []
    for field, counted in zip(left, known, strict=True):
        values = np.sort((field / shape)[counted][::7])
        half = max(len(values) // 3, 1)
        widths = values[half:] - values[:-half] if len(values) > 1 else np.zeros(1)
        start = int(np.argmin(widths))
        field -= values[start + half // 2] * shape
        spreads.append(max(widths[start] / 0.86, noise, 1e-6))
    return left, np.array(spreads, np.float32)[:, None, None]


def _filled(background: Planes, region: _Coverage) -> Planes:
    """Fill the pixels where no field has a value with a quadratic."""
    seen = region.flags
    if seen.all():
        return background
    trend = region.quadratic(background.astype(np.float32))
    return np.where(seen, background, trend + np.mean(background - trend, where=seen))


def _vignette(background: Planes, region: _Coverage) -> Planes:
    """Fit a power of a quadratic. That covers a lens's cos⁴ law, and nearly a Gaussian."""
    trends = [region.quadratic(background.astype(np.float32)) + background.mean()]
    relative = background / (abs(background.mean()) + 1e-30)
    if relative.min() > 0.05:
        for power in _POWERS:
            raised = (relative**power).astype(np.float32)
            fitted = region.quadratic(raised)
            fitted += np.mean(raised - fitted)
            trend = np.maximum(fitted, 1e-3) ** (1 / power)
            trends.append(trend * background.mean() / trend.mean())
    return min(trends, key=lambda trend: float(np.var(background - trend)))


def _denoised(background: Planes, errors: Planes, region: _Coverage) -> Planes:
    """Keep the frequency bands that are clearly above their error.

    ``errors`` are each field's contribution to that error.
    """
    trend = _vignette(background, region)
    (down, rates_y), (across, rates_x) = (beam_modes(n, n) for n in background.shape)
    spectrum = down.T @ (background - trend) @ across
    variance = np.sum((down.T @ errors.astype(np.float32) @ across) ** 2, axis=0)
    waves = np.hypot.outer(rates_y, rates_x) * max(background.shape) / np.pi
    bands = np.floor(2 * np.log2(np.maximum(waves, 2) / 2)).astype(np.intp)
    power, of_errors = (np.bincount(bands.ravel(), a.ravel()) for a in (spectrum**2, variance))
    kept = np.maximum(1 - (2 * of_errors / (power + 1e-30)) ** 2, 0)
    return np.asarray(trend + down @ (kept[bands] * spectrum) @ across.T)
