"""What the solvers of CEP and HKLM share: the alternating direction method of multipliers (ADMM).

The gradient of the structure v is split off as an unknown of its own, p = ∇v.

References
----------
.. [1] S. Boyd, N. Parikh, E. Chu, B. Peleato and J. Eckstein, "Distributed optimization and
       statistical learning via the alternating direction method of multipliers", Foundations and
       Trends in Machine Learning 3 (2011).
"""

import math
from abc import ABC, abstractmethod
from functools import reduce
from typing import Any

import numpy as np
from scipy import fft

from napari_elastica.models import cosine
from napari_elastica.models.dtypes import Floats, Real
from napari_elastica.models.problem import Iterate, Parts, Problem, Solve


class Splitting(ABC):
    """A model that penalises the length of the structure's gradient, solved by ADMM.

    Each iteration solves all quadratic terms at once in the cosine transform, and then shrinks
    the gradient. ``penalty`` is the weight ρ of ½|∇v - p|² beside ½|residual|².
    """

    def __init__(self, problem: Problem, penalty: float, multiple: int = 1) -> None:
        pixels = problem.image.shape[1:]
        blocks = cosine.fast_shape([-(-length // multiple) for length in pixels])
        self.shape = tuple(multiple * length for length in blocks)
        self.problem, self.penalty = problem, penalty
        self.axes = tuple(range(1, len(pixels) + 1))
        self.inside: tuple[slice, ...] = (slice(None), *map(slice, pixels))
        self.f = cosine.mirrored(problem.image, self.shape).copy()
        self.level = 1.0 if problem.level is None else cosine.mirrored(problem.level, self.shape)
        symbols = map(cosine.laplacian_symbol, self.shape, problem.spacing)
        self.symbol: Floats = reduce(np.add.outer, symbols).astype(Real)
        self.inverse: Floats = np.reciprocal(np.where(self.symbol > 0, self.symbol, Real(np.inf)))
        self.v, self.w_hat = self.f.copy(), np.zeros_like(self.f)
        self.dual = np.zeros((len(pixels), *self.f.shape), Real)
        self.target = np.zeros_like(self.dual)

    @abstractmethod
    def shrink(self, length: Floats) -> Floats:
        """The proximal map of the structure's penalty, on the gradient's length."""

    @abstractmethod
    def fit(self, edges: Floats) -> None:
        """Set ``v`` and ``w_hat``, given the transform of the image whose gradient best fits p."""

    @abstractmethod
    def oscillation(self) -> Floats:
        """The model's oscillating terms, in pixels."""

    def solve(self, max_num_iter: int, tolerance: float, noise: float) -> Solve:
        """Iterate until the RMS change of v and w is below ``tolerance * noise``."""
        for k in range(max_num_iter):
            v, w_hat = self.v, self.w_hat
            self.fit(-self.forward(self.divergence(self.target)) * self.inverse)
            wanted = self.gradient(self.v) + self.dual
            length = lengths(wanted) / self.level
            p = wanted * (self.shrink(length) / np.maximum(length, Real(1e-20)))
            self.dual = wanted - p
            self.target = p - self.dual
            if self.problem.missing is not None:
                guess = (self.v + self.backward(self.w_hat))[self.inside]
                known = np.where(self.problem.missing, guess, self.problem.image)
                self.f = cosine.mirrored(known, self.shape)
            moved = max(np.mean((self.v - v) ** 2), np.mean((self.w_hat - w_hat) ** 2))
            change = math.sqrt(moved) / noise
            yield Iterate(k + 1, change, self.parts)
            if change < tolerance:
                break
        return self.parts()

    def parts(self) -> Parts:
        """The current v, w and n."""
        parts = self.v.copy(), self.backward(self.w_hat), self.oscillation()
        return Parts(*(part[self.inside] for part in parts))

    def set_structure(self, v_hat: Floats, whole_hat: Floats) -> None:
        """Set v from its transform, with the mean of ``whole_hat``: no penalty depends on that."""
        origin: Any = (slice(None), *(0 for _ in self.axes))
        v_hat[origin] = whole_hat[origin]
        self.v = self.backward(v_hat)

    def forward(self, image: Floats) -> Floats:
        """The cosine transform."""
        return fft.dctn(image, axes=self.axes, norm="ortho", workers=self.problem.workers)

    def backward(self, spectrum: Floats) -> Floats:
        """The inverse transform."""
        return fft.idctn(spectrum, axes=self.axes, norm="ortho", workers=self.problem.workers)

    def gradient(self, image: Floats) -> Floats:
        """Forward differences, 0 on the far faces, along a new first axis."""
        field = np.zeros((len(self.axes), *image.shape), Real)
        for axis, h, slope in zip(self.axes, self.problem.spacing, field, strict=True):
            along = np.moveaxis(image, axis, 0)
            np.subtract(along[1:], along[:-1], out=np.moveaxis(slope, axis, 0)[:-1])
            slope /= h
        return field

    def divergence(self, field: Floats) -> Floats:
        """The negative adjoint of ``gradient``, for fields that are 0 on the far faces."""
        total = np.zeros_like(field[0])
        for axis, h, slope in zip(self.axes, self.problem.spacing, field, strict=True):
            flux = slope / Real(h)
            total += flux
            np.moveaxis(total, axis, 0)[1:] -= np.moveaxis(flux, axis, 0)[:-1]
        return total


def lengths(field: Floats) -> Floats:
    """The length of a vector field, over its components and its channels."""
    return np.sqrt(np.einsum("ac...,ac...->...", field, field))
