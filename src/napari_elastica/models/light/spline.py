"""Smooth surfaces on a grid, and their fit by least squares."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.problem import Floats

Real = np.float32

# A spline pays for a wave by this power of its frequency, so quadratics are free.
_ORDER = 8
# It has no waves above this multiple of its size's frequency, where a fit would keep under 4 %.
_HIGHEST_FREQUENCY = 1.5
# Conjugate gradients end after this many steps, which is more than a quadratic has terms.
_STEPS = 10
# This share is near float32's rounding. They end sooner once the gradient's power has fallen to it,
# and every coefficient costs at least this, so that one which no data hold stays at 0.
_NEGLIGIBLE = 1e-6
TINY = 1e-30
"""Added to a divisor that may be 0."""


class Basis(NamedTuple):
    """A family of surfaces: products of one orthonormal column from each matrix."""

    matrices: Sequence[Floats]
    stiffness: Floats = np.zeros((), Real)
    """What each coefficient costs, against what the data gain from it."""
    frequencies: Sequence[NDArray[np.float64]] = ()
    """Of each matrix's columns, in radians a bin. Polynomials have none."""

    def fit(
        self, normal: Callable[[Floats], Floats], values: Floats, start: Floats, response: Floats
    ) -> Floats:
        """Solve ``normal(values - surface) = 0`` within the family, by conjugate gradients.

        Surfaces are flattened grids, and each row of ``start`` begins a problem of its own.
        ``response`` is about what ``normal`` does to each coefficient.
        """
        back = [matrix.T for matrix in self.matrices]
        cost = (response * (self.stiffness + _NEGLIGIBLE)).ravel()
        inverse = np.reciprocal(response.ravel() + cost + TINY, dtype=Real)
        found = transformed(start, self.matrices)
        gradient = transformed(normal(values - start), self.matrices)
        gradient -= cost * found
        direction = gradient * inverse
        power = first = _dot(gradient, direction)
        for _ in range(min(_STEPS, found.shape[1])):
            if not (is_open := power > _NEGLIGIBLE * first + TINY).any():
                break
            effect = transformed(normal(transformed(direction, back)), self.matrices)
            effect += cost * direction
            length = (
                is_open * power / np.maximum(_dot(direction, effect), _NEGLIGIBLE * power + TINY)
            )
            found += length * direction
            gradient -= length * effect
            power, before = _dot(gradient, gradient * inverse), power
            direction *= power / (before + TINY)
            direction += gradient * inverse
        return transformed(found, back)


def polynomials(shape: Sequence[int], spacing: Sequence[float], is_round: bool = False) -> Basis:
    """Quadratics without a constant. A round one curves alike in all directions of the plane."""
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
    """Surfaces that take half of a wave of length ``size``, and nearly all of a longer one."""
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
def beam_modes(length: int, count: int, degree: int = 1) -> tuple[Floats, NDArray[np.float64]]:
    """Powers up to a degree and then the modes of a free beam, with their radians a bin.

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
    products: Floats = (first[:, np.newaxis] @ second[..., np.newaxis])[:, 0]
    return products
