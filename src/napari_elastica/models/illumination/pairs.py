"""Fit a surface to the differences between pairs of bins, and test it on held-out blocks.

Two bins of the same material differ by the illumination alone, whatever that material is. Pairs
that span an edge are outliers, which robust weights [1]_ reject. So the fit needs no segmentation,
and no bare background. Its error is estimated by a block jackknife [2]_.

References
----------
.. [1] S. Geman and D. E. McClure, "Statistical Methods for Tomographic Image Reconstruction",
   Bulletin of the International Statistical Institute 52(4), 1987.
.. [2] H. R. Künsch, "The Jackknife and the Bootstrap for General Stationary Observations", The
   Annals of Statistics 17(3), 1989.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.compiling import kernel
from napari_elastica.models.dtypes import Flags, Floats, Real
from napari_elastica.models.illumination.spline import TINY, Basis
from napari_elastica.models.thresholds import ramp

# Each of the distances joins the fit in turn, for two rounds of reweighting. Near pairs can tell an
# edge from a slope, and far ones then tie the two sides of an object together.
_ROUNDS = 2
# In each round, a spline's fit tolerates this multiple of the floor's variance. So it first follows
# steep haze, which it would otherwise reject as edges, and in the end rejects the soft rims of
# objects.
_LENIENCE = 100, 10, 1, 0.25
# Illumination changes its hue far less than its brightness, so a change of hue counts more.
_HUE = 3.0
# The illumination stays gray if it explains a tenth of the hue changes, and is fully tinted at
# half.
_TINTED = (0.1, 0.5)


class Fit(NamedTuple):
    """A fitted surface, and the pairs' final weights."""

    basis: Basis
    surface: Floats
    weights: Floats
    tints: Floats
    """For each colour, the relative amount by which its surface exceeds that of the brightness."""


class Test(NamedTuple):
    """The result of cross-validating a surface on held-out blocks."""

    certainty: float
    """The surface's root mean square, divided by that of its jackknife error."""
    gains: Floats
    """For each pair, the logarithm of the factor by which its squared difference falls."""


class Pairs:
    """The pairs of bins that lie at some distances from each other along each axis.

    ``values`` are (colours, *grid), and differences below ``floor`` count as none. Surfaces are
    flattened grids.
    """

    def __init__(
        self, values: Floats, known: Flags, floor: Floats, distances: Sequence[int]
    ) -> None:
        self.shape, self.known = known.shape, known.ravel()
        self.brightness: Floats = values.mean(axis=0).ravel()
        self.floor: Floats = np.broadcast_to(floor, self.shape).ravel()
        self._moves = [(axis, step) for step in distances for axis in range(known.ndim)]
        self._offsets = np.array([n * math.prod(self.shape[k + 1 :]) for k, n in self._moves])
        self._exists: Flags = self._partners(self.known) & self.known
        for exists, (axis, step) in zip(self._exists, self._moves, strict=True):
            exists.reshape(self.shape).swapaxes(0, axis)[-step:] = False
        hues = values.reshape(len(values), -1) - self.brightness
        self._hue_steps = self._differences(hues) * self._exists
        self._hue_misfit = _HUE * np.mean(self._hue_steps**2, axis=0)

    def fit(
        self, basis: Basis, start: Floats | float = 0, sign: int = 0, skip: bool = False
    ) -> Fit:
        """Fit a surface on top of ``start``, by iteratively reweighted least squares.

        With a ``sign``, a bin counts less the further it stands out on that side. ``skip`` leaves
        out the rounds before all distances have joined.
        """
        values, ndim = self.brightness - start, len(self.shape)
        surface, rounds = np.zeros_like(values), _ROUNDS * len(self._moves) // ndim
        for number in range(skip * (rounds - _ROUNDS), rounds):
            left = values - surface
            variance = self.variance(left)
            if basis.frequencies and not skip:
                variance += (_LENIENCE[min(number, len(_LENIENCE) - 1)] - 1) * self.floor**2
            if sign and number:
                variance += np.maximum(sign * (left - np.median(left[self.known])), 0) ** 2
            weights = np.zeros_like(self._hue_misfit[: (number // _ROUNDS + 1) * ndim])
            _weigh(left, variance, self._hue_misfit, self._offsets, weights)
            weights *= self._exists[: len(weights)]
            surface = self._solve(basis, weights[np.newaxis], values, surface)[0]
        surface += start
        return Fit(basis, surface, weights, self._tints(surface, weights))

    def stiffened(self, fit: Fit, basis: Basis) -> Fit:
        """Fit a smoother surface with the weights of a fit that could tell edges from slopes."""
        surface = np.zeros_like(fit.surface)
        for _ in range(_ROUNDS):
            surface = self._solve(basis, fit.weights[np.newaxis], self.brightness, surface)[0]
        return Fit(basis, surface, fit.weights, fit.tints)

    def test(self, fit: Fit, strips: int, repeats: int) -> Test:
        """Cross-validate a fit, by refitting without each set of blocks in turn.

        The plane is cut into ``strips`` × ``repeats`` blocks along each axis. Those that lie a
        multiple of ``strips`` apart make a set.
        """
        basis, surface, weights, tints = fit
        sets = block_numbers(self.shape, strips, repeats).ravel()
        is_seen = sets != np.arange(strips**2)[:, np.newaxis]
        weights = weights * (is_seen[:, np.newaxis] & self._partners(is_seen))
        shifts = self._solve(basis, weights, self.brightness, surface) - surface
        shifts -= shifts.mean(axis=1, keepdims=True, where=self.known)
        error = math.sqrt(np.sum(shifts**2, axis=0).mean(where=self.known))
        predicted = surface + np.sum(shifts * ~is_seen, axis=0)
        gains = self._loss(0 * surface, tints) - self._loss(predicted, tints)
        return Test(float(surface.std(where=self.known)) / (error + TINY), gains)

    def _tints(self, surface: Floats, weights: Floats) -> Floats:
        """Regress the hue on the surface, and shrink the result if it explains little."""
        steps = self._differences(surface)
        pull = (self._hue_steps * (weights * steps)).sum(axis=(1, 2))
        tints = pull / (np.sum(weights * steps**2) + TINY)
        explained = np.vdot(tints, pull) / (np.sum(weights * self._hue_steps**2) + TINY)
        return np.asarray(tints * ramp(explained, *_TINTED), Real)

    def variance(self, values: Floats) -> Floats:
        """Each bin's expected variance about its material's level, from the local roughness."""
        grid, known = values.reshape(self.shape), self.known.reshape(self.shape)
        power = np.zeros_like(grid)
        for axis in range(grid.ndim):
            along, total = grid.swapaxes(0, axis), power.swapaxes(0, axis)
            seen = known.swapaxes(0, axis)
            squares = (along[1:] - along[:-1]) ** 2 * (seen[1:] & seen[:-1])
            total[1:] += squares
            total[:-1] += squares
        return np.asarray(power.ravel() / (2 * grid.ndim) + self.floor**2, Real)

    def mean(self, values: Floats, where: Flags) -> float:
        """The mean over all pairs, where a pair with an end outside ``where`` counts as 0."""
        counts = self._exists * where.ravel() * self._partners(where.ravel())
        return float(np.sum(values * counts, dtype=float) / max(self._exists.sum(), 1))

    def _loss(self, surface: Floats, tints: Floats) -> Floats:
        hues = self._hue_steps - tints[:, None, None] * self._differences(surface)
        squares = self._differences(self.brightness - surface) ** 2 + _HUE * np.mean(hues**2, 0)
        return np.log(squares + self.floor**2 + self._partners(self.floor**2))

    def _solve(self, basis: Basis, weights: Floats, values: Floats, start: Floats) -> Floats:
        """The best surface for each set of weights."""

        def normal(surfaces: Floats) -> Floats:
            pulls = np.zeros_like(surfaces)
            _add_pulls(surfaces, weights, self._offsets, pulls)
            return pulls

        # A wave's differences grow with the distance, up to about a quarter of its length.
        responses, typical = [], weights.mean(axis=(0, 2))
        for axis, rates in enumerate(basis.frequencies):
            rates = np.maximum(rates, np.pi / 2 / self.shape[axis])[:, np.newaxis]
            steps = [step * (along == axis) for along, step in self._moves[: weights.shape[1]]]
            responses.append(np.minimum((rates * steps) ** 2, 2) @ typical)
        response = reduce(np.add.outer, responses) if responses else typical.sum()
        starts = np.tile(start, (len(weights), 1))
        return basis.fit(normal, values, starts, np.asarray(response, Real))

    def _partners(self, values: NDArray[Any]) -> NDArray[Any]:
        """The value at the far end of each pair, as (..., moves, bins)."""
        *outer, bins = values.shape
        partners = np.empty((*outer, len(self._offsets), bins), values.dtype)
        for number, offset in enumerate(self._offsets):
            partners[..., number, :-offset] = values[..., offset:]
            partners[..., number, -offset:] = values[..., -offset:]
        return partners

    def _differences(self, values: Floats) -> Floats:
        return self._partners(values) - values[..., np.newaxis, :]


@kernel
def _add_pulls(surfaces: Floats, weights: Floats, offsets: NDArray[np.intp], out: Floats) -> None:
    """The gradient of half the weighted sum of squared differences, for each surface."""
    flow = np.empty(surfaces.shape[1], surfaces.dtype)
    for k in range(len(surfaces)):
        for move, offset in enumerate(offsets[: weights.shape[1]]):
            near, far, weight = surfaces[k], surfaces[k, offset:], weights[k, move]
            back, ahead = out[k], out[k, offset:]
            for i in range(len(far)):
                flow[i] = weight[i] * (far[i] - near[i])
                back[i] -= flow[i]
            for i in range(len(far)):
                ahead[i] += flow[i]


@kernel
def _weigh(
    values: Floats, variance: Floats, hue_misfit: Floats, offsets: NDArray[np.intp], out: Floats
) -> None:
    """Geman and McClure's weights, which fall with the fourth power of a large misfit."""
    for move, offset in enumerate(offsets[: len(out)]):
        far, far_variance = values[offset:], variance[offset:]
        hue, weight = hue_misfit[move], out[move]
        for i in range(len(far)):
            expected = variance[i] + far_variance[i]
            scatter = expected + (far[i] - values[i]) ** 2 + hue[i]
            weight[i] = expected / scatter / scatter


def block_numbers(shape: Sequence[int], strips: int, repeats: int = 1) -> NDArray[np.intp]:
    """Label the cross-validation blocks: an even number of strips along each axis of a plane.

    With ``repeats``, the numbering is repeated that many times along each axis.
    """
    # Counted from the middle outwards, so that a mirror image has the same blocks.
    places = (2 * np.arange(n) + 1 - n for n in shape[-2:])
    outwards = ((x, abs(x) * strips * repeats // (2 * len(x))) for x in places)
    down, across = (np.where(x < 0, -1 - block, block) for x, block in outwards)
    return np.broadcast_to(np.add.outer(down % strips * strips, across % strips), shape)
