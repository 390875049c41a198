"""Polynomials and smoothing splines on a grid, and their least-squares fit."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from napari_elastica.models.dtypes import Doubles, Floats, Real

# A spline's penalty grows with this power of the frequency. Quadratics have no penalty.
_ORDER = 8
# The basis stops at this multiple of the cutoff frequency, where a fit would keep under 4 %.
_HIGHEST_FREQUENCY = 1.5
# Conjugate gradients end after this many steps, which is more than a quadratic has terms.
_STEPS = 10
# A share near float32's rounding. Conjugate gradients stop once the squared gradient has fallen to
# it. It is also the least penalty, which keeps coefficients without data at 0.
_NEGLIGIBLE = 1e-6
TINY = 1e-30
"""Added to a divisor that may be 0."""


class Basis(NamedTuple):
    """A family of surfaces: products of one orthonormal column from each matrix."""

    matrices: Sequence[Floats]
    stiffness: Floats = np.zeros((), Real)
    """The penalty on each coefficient, relative to its weight in the data term."""
    frequencies: Sequence[Doubles] = ()
    """The frequency of each matrix's columns, in radians per bin. Polynomials have none."""

    def fit(
        self, normal: Callable[[Floats], Floats], values: Floats, start: Floats, response: Floats
    ) -> Floats:
        """Solve ``normal(values - surface) = 0`` within the family, by conjugate gradients.

        Surfaces are flattened grids, and each row of ``start`` is the first guess of a separate
        problem. ``response`` approximates the diagonal of ``normal`` in this basis, for
        preconditioning.
        """
        back = [matrix.T for matrix in self.matrices]
        cost = (response * (self.stiffness + _NEGLIGIBLE)).ravel()
        inverse = np.reciprocal(response.ravel() + cost + TINY, dtype=Real)
        solution = transformed(start, self.matrices)
        gradient = transformed(normal(values - start), self.matrices)
        gradient -= cost * solution
        direction = gradient * inverse
        power = first = _dot(gradient, direction)
        for _ in range(min(_STEPS, solution.shape[1])):
            if not (is_open := power > _NEGLIGIBLE * first + TINY).any():
                break
            effect = transformed(normal(transformed(direction, back)), self.matrices)
            effect += cost * direction
            curvature = np.maximum(_dot(direction, effect), _NEGLIGIBLE * power + TINY)
            length = is_open * power / curvature
            solution += length * direction
            gradient -= length * effect
            power, before = _dot(gradient, gradient * inverse), power
            direction *= power / (before + TINY)
            direction += gradient * inverse
        return transformed(solution, back)


def polynomials(shape: Sequence[int], spacing: Sequence[float], is_round: bool = False) -> Basis:
    """Quadratics without a constant term. A round one is rotationally symmetric in the plane."""
    axes = [(np.arange(n) - (n - 1) / 2) * step for n, step in zip(shape, spacing, strict=True)]
    terms = [place.ravel() for place in np.meshgrid(*axes, indexing="ij")]
    if is_round:
        terms += [terms[-2] ** 2 + terms[-1] ** 2]
    else:
        terms += [a * b for a, b in combinations_with_replacement(terms, 2)]
    columns = np.stack([term - term.mean() for term in terms], axis=1)
    columns /= np.linalg.norm(columns, axis=0) + TINY
    # An axis of one or two bins makes some terms depend on the others.
    powers, vectors = np.linalg.eigh(columns.T @ columns)
    is_kept = powers > _NEGLIGIBLE
    return Basis([(columns @ (vectors[:, is_kept] / np.sqrt(powers[is_kept]))).astype(Real)])


def splines(shape: Sequence[int], spacing: Sequence[float], size: float) -> Basis:
    """Smoothing splines that pass half of a wave of length ``size``, and most of a longer one."""
    matrices, frequencies, squares = [], [], []
    for length, step in zip(shape, spacing, strict=True):
        half_waves = math.ceil(2 * _HIGHEST_FREQUENCY * length * step / size)
        modes, rates = beam_modes(length, min(length, half_waves + 2), degree=2)
        matrices.append(modes)
        frequencies.append(rates)
        squares.append((rates / step * size / math.tau) ** 2)
    stiffness = reduce(np.add.outer, squares) ** (_ORDER // 2)
    return Basis(matrices, np.minimum(stiffness, 1 / _NEGLIGIBLE).astype(Real), frequencies)


@lru_cache
def beam_modes(length: int, count: int, degree: int = 1) -> tuple[Floats, Doubles]:
    """An orthonormal basis of polynomials and free-beam modes, with their frequencies.

    Cosines would bend every slope flat at the border, which is where a vignette is steepest.
    """
    x = (np.arange(length)[:, None] + 0.5) / length
    order = np.arange(degree + 1, count)
    rates = (order - 0.5) * np.pi
    ends = np.exp(-rates * x) + (-1.0) ** order * np.exp(-rates * (1 - x))
    modes = np.hstack([x ** np.arange(degree + 1), np.cos(rates * x) - np.sin(rates * x) + ends])
    frequencies = np.r_[np.zeros(degree + 1), rates][:count] / length
    return np.linalg.qr(modes[:, :count])[0].astype(Real), frequencies


def transformed(rows: Floats, matrices: Sequence[Floats]) -> Floats:
    """Multiply flattened grids by one matrix along each of their axes."""
    count = done = len(rows)
    for matrix in matrices[:-1]:
        rows, done = matrix.T @ rows.reshape(done, len(matrix), -1), done * matrix.shape[1]
    return (rows.reshape(done, -1) @ matrices[-1]).reshape(count, -1)


def _dot(first: Floats, second: Floats) -> Floats:
    return (first[:, np.newaxis] @ second[..., np.newaxis])[:, 0]
