"""The ground that fields have in common."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.light.spline import beam_modes, polynomials

Planes = NDArray[np.floating[Any]]

# The ground is where this share of the fields lie closest together.
_CLUSTER = 0.3
_ROUNDS = 3
_POWERS = (0.5, 0.1, -0.5, -1)
# Tukey's weights end at this many standard deviations.
_OUTLIER = 6.0
# This slight cost of its terms keeps a quadratic finite where few pixels hold it.
_RIDGE = 5e-4


class _Seen:
    """The pixels at which some field has a value."""

    def __init__(self, flags: NDArray[np.bool_]) -> None:
        self.flags = flags
        (self._terms,) = polynomials(flags.shape, (1, 1)).matrices
        seen = self._terms[flags.ravel()].astype(float)
        self._centred = seen - seen.mean(axis=0)
        self._normal = self._centred.T @ self._centred + _RIDGE * flags.mean() * np.eye(len(seen.T))

    def quadratic(self, values: Planes) -> Planes:
        """The quadratic of mean 0 that comes closest to the values there, but for a constant."""
        found = np.linalg.solve(self._normal, values[self.flags] @ self._centred)
        return np.asarray(self._terms @ found, np.float32).reshape(self.flags.shape)


def common_ground(fields: Planes, noise: float) -> Planes:
    """A robust mean over the fields, with as much detail as they agree on."""
    known = ~np.isnan(fields)
    seen = np.asarray(known.any(axis=0))
    region = _Seen(seen)
    ground = _densest(fields)
    ground = _filled(np.nan_to_num(ground), region)
    fields = np.where(known, fields, 0)
    scatter = np.ones(seen.shape, np.float32)
    for _ in range(_ROUNDS):
        excess = fields - ground
        left, spreads = _residuals(excess, known, ground, noise)
        # The scatter follows the light. Weights that did not would tilt a skewed specimen's mean.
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
        # The levels were taken off with the offset in them, so they must cancel on the whole.
        shares = weights.mean(axis=(1, 2))
        ground = ground + step + np.tensordot(shares / (shares.sum() + 1e-30), excess - left, 1)
    # The error of a reweighted mean goes with the slope of its pull, not with its weights.
    looseness = total.sum() / max(np.sum(trust * (1 - 5 * squares)), 0.2 * total.sum(), 1e-30)
    return _denoised(_filled(ground, region), looseness * weights * (left - step), region)


def _densest(fields: Planes) -> Planes:
    """The quantile over the fields at which they crowd: low for sparse bright objects."""
    ranked = np.sort(fields, axis=0)
    counts = np.count_nonzero(~np.isnan(fields), axis=0)

    def at(share: float) -> Planes:
        return np.take_along_axis(ranked, np.rint(share * (counts - 1)).astype(int)[None], 0)[0]

    starts = np.linspace(0, 1 - _CLUSTER, 8)
    widths = [np.nanmean(at(start + _CLUSTER) - at(start)) for start in starts]
    return at(starts[np.argmin(widths)] + _CLUSTER / 2)


def _residuals(
    excess: Planes, known: NDArray[np.bool_], ground: Planes, noise: float
) -> tuple[Planes, Planes]:
    """What is left once each field has its own level, and how widely that scatters in each."""
    shape = (ground / ground.mean() if ground.min() > 0 else np.ones_like(ground)).astype("f4")
    left, spreads = excess.copy(), []
    for field, counted in zip(left, known, strict=True):
        values = np.sort((field / shape)[counted][::7])
        half = max(len(values) // 3, 1)
        widths = values[half:] - values[:-half] if len(values) > 1 else np.zeros(1)
        start = int(np.argmin(widths))
        field -= values[start + half // 2] * shape
        spreads.append(max(widths[start] / 0.86, noise, 1e-6))
    return left, np.array(spreads, np.float32)[:, None, None]


def _filled(ground: Planes, region: _Seen) -> Planes:
    """With a quadratic where no field has a value."""
    seen = region.flags
    if seen.all():
        return ground
    trend = region.quadratic(ground.astype(np.float32))
    return np.where(seen, ground, trend + np.mean(ground - trend, where=seen))


def _vignette(ground: Planes, region: _Seen) -> Planes:
    """The closest power of a quadratic. The cos⁴ law of a lens is one, and a Gaussian nearly."""
    trends = [region.quadratic(ground.astype(np.float32)) + ground.mean()]
    relative = ground / (abs(ground.mean()) + 1e-30)
    if relative.min() > 0.05:
        for power in _POWERS:
            raised = (relative**power).astype(np.float32)
            fitted = region.quadratic(raised)
            fitted += np.mean(raised - fitted)
            trend = np.maximum(fitted, 1e-3) ** (1 / power)
            trends.append(trend * ground.mean() / trend.mean())
    return min(trends, key=lambda trend: float(np.var(ground - trend)))


def _denoised(ground: Planes, errors: Planes, region: _Seen) -> Planes:
    """Keep the bands of frequency that stand clear of their error.

    ``errors`` are the fields' shares in that error.
    """
    trend = _vignette(ground, region)
    (down, rates_y), (across, rates_x) = (beam_modes(n, n) for n in ground.shape)
    spectrum = down.T @ (ground - trend) @ across
    variance = np.sum((down.T @ errors.astype(np.float32) @ across) ** 2, axis=0)
    waves = np.hypot.outer(rates_y, rates_x) * max(ground.shape) / np.pi
    bands = np.floor(2 * np.log2(np.maximum(waves, 2) / 2)).astype(np.intp)
    power, of_errors = (np.bincount(bands.ravel(), a.ravel()) for a in (spectrum**2, variance))
    kept = np.maximum(1 - (2 * of_errors / (power + 1e-30)) ** 2, 0)
    return np.asarray(trend + down @ (kept[bands] * spectrum) @ across.T)
