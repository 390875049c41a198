"""The model's w, given the edges: a thin plate through regions whose levels are free."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.problem import Floats

Real = np.float32

# The weight of |w|², which lets a correction die out inside a large object. It also bounds the
# condition number, so that a fixed number of steps is enough.
_TETHER = 0.005
_STEPS = 12


class Regions:
    """Cells by label. On each label above 0 the structure is flat; label 0 is left out."""

    def __init__(self, labels: NDArray[np.intp], spacing: Sequence[float]) -> None:
        self.labels, self.spacing = labels, spacing
        self.weights: Floats = (labels > 0).astype(Real)
        self.cover = float(self.weights.mean())
        self._areas = np.maximum(np.bincount(labels.ravel()), 1)

    def misfit(self, values: Floats) -> Floats:
        """What is left once every region has its best level."""
        left: Floats
        if len(self._areas) == 2:
            left = values - Real(np.vdot(values, self.weights) / self._areas[1])
        else:
            levels = np.bincount(self.labels.ravel(), values.ravel()) / self._areas
            left = values - levels.astype(Real).take(self.labels)
        left *= self.weights
        return left

    def quadratic(self, values: Floats) -> Floats:
        """The polynomial of degree 2 that best explains the misfit."""
        bases = [_powers(length) for length in self.labels.shape]
        degree = reduce(np.add.outer, [np.arange(basis.shape[1]) for basis in bases])
        return self._fit(values, bases, np.where(degree > 2, 1e6, 0.1 * _TETHER))

    def plate(self, values: Floats, size: float) -> Floats:
        """Minimise |misfit(values - w)|² + (size / 2π)⁴ |Δw|², with free borders.

        A wave of length ``size`` is half taken. Waves below 0.4 of it would be taken by 2 % at
        most, and are not solved for.
        """
        bases, squares = [], []
        for length, step in zip(self.labels.shape, self.spacing, strict=True):
            basis, rates = beam_modes(length, min(length, int(5 * length * step / size) + 3))
            bases.append(basis)
            squares.append((rates / step * size / math.tau) ** 2)
        return self._fit(values, bases, reduce(np.add.outer, squares) ** 2 + _TETHER)

    def _fit(self, values: Floats, bases: list[Floats], cost: NDArray[np.float64]) -> Floats:
        """Conjugate gradients on the coefficients of orthonormal modes, which each have a cost."""
        back = [basis.T for basis in bases]
        penalty = (cost * self.cover).astype(Real)
        inverse = 1 / (self.cover + penalty + Real(1e-30))
        gradient = _applied(self.misfit(values), bases)
        found, direction = np.zeros_like(gradient), (gradient * inverse).astype(Real)
        power = first = np.vdot(gradient, direction)
        for _ in range(_STEPS):
            if power <= 1e-5 * first + 1e-20:
                break
            response = _applied(self.misfit(_applied(direction, back)), bases) + penalty * direction
            length = power / np.vdot(direction, response)
            found += length * direction
            gradient -= length * response
            power, before = np.vdot(gradient, gradient * inverse), power
            direction *= power / before
            direction += gradient * inverse
        return _applied(found, back)


def _applied(values: Floats, matrices: list[Floats]) -> Floats:
    """Multiply by one matrix along each axis."""
    for matrix in matrices:
        values = (values.reshape(len(matrix), -1).T @ matrix).reshape(*values.shape[1:], -1)
    return values


@lru_cache(maxsize=64)
def _powers(length: int) -> Floats:
    columns = np.vander(np.linspace(-1, 1, length), min(length, 3), increasing=True)
    basis: Floats = np.linalg.qr(columns)[0].astype(Real)
    return basis


@lru_cache(maxsize=64)
def beam_modes(length: int, count: int) -> tuple[Floats, NDArray[np.float64]]:
    """The first modes of a beam with free ends, and their frequencies in radians a cell.

    Cosines would bend every slope flat at the border, which is where a vignette is steepest.
    """
    x = (np.arange(length)[:, None] + 0.5) / length
    order = np.arange(2, count)
    rates = (order - 0.5) * np.pi
    ends = np.exp(-rates * x) + (-1.0) ** order * np.exp(-rates * (1 - x))
    modes = np.hstack([np.ones_like(x), x, np.cos(rates * x) - np.sin(rates * x) + ends])
    return np.linalg.qr(modes[:, :count])[0].astype(Real), np.r_[0, 0, rates][:count] / length
