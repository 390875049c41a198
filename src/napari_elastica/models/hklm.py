"""The model of Huska, Kang, Lanza and Morigi (HKLM), from the energy that He and Liu state.

Minimise  β₁ Σ φ(|∇v|) + β₂ |∂²w|² + β₃ |n|⁴_H⁻¹ + ½ |f - v - w - n|²,  with the minimax-concave
penalty φ(t) = √(2a) t - a t²/2 up to t = √(2/a), and 1 beyond. With reflecting borders the
Hessian's norm is the Laplacian's.

References
----------
.. [1] M. Huska, S. H. Kang, A. Lanza and S. Morigi, "A variational approach to additive image
       decomposition into structure, harmonic, and oscillatory components", SIAM Journal on Imaging
       Sciences 14 (2021).
.. [2] R. Y. He and H. Liu, "Euler's Elastica-Based Cartoon-Smooth-Texture Image Decomposition",
   SIAM Journal on Imaging Sciences 18(1), 2025.
"""

import math
from dataclasses import dataclass

import numpy as np

from napari_elastica.models.dtypes import Floats, Real
from napari_elastica.models.problem import Problem
from napari_elastica.models.splitting import Splitting

_PENALTY = 6.0
_NEWTON_STEPS = 20


@dataclass(frozen=True)
class HklmWeights:
    """The model's β₁, β₂, β₃ and a."""

    beta_1: float
    beta_2: float
    beta_3: float
    concavity: float


class Hklm(Splitting):
    """A stationary point of the non-convex problem."""

    def __init__(self, problem: Problem, weights: HklmWeights) -> None:
        # The penalty must outweigh φ's concavity, or shrinking has no single answer.
        super().__init__(problem, max(_PENALTY, 4 * weights.beta_1 * weights.concavity))
        self.weights = weights
        self.f_hat = self.forward(self.f)
        self.n_hat = np.zeros_like(self.f)
        self.to_smooth = self.inverse**2 / Real(2 * weights.beta_2)
        self.shares = 1 + self.inverse / Real(self.penalty) + self.to_smooth
        self.stiffness = 1.0

    def shrink(self, length: Floats) -> Floats:
        """Firm thresholding."""
        step, a = self.weights.beta_1 / self.penalty, self.weights.concavity
        soft = np.maximum(length - Real(step * math.sqrt(2 * a)), 0)
        return np.minimum(length, soft / Real(1 - step * a))

    def fit(self, edges: Floats) -> None:
        """Solve for v, w and n together."""
        if self.problem.missing is not None:
            self.f_hat = self.forward(self.f)
        left = self.f_hat - edges
        self._find_stiffness(np.einsum("c...,c...->...", left, left) * self.symbol)
        to_oscillation = self.symbol / Real(self.stiffness)
        residual = left * ((self.symbol > 0) / (self.shares + to_oscillation))
        self.set_structure(edges + residual * self.inverse / Real(self.penalty), self.f_hat)
        self.w_hat, self.n_hat = residual * self.to_smooth, residual * to_oscillation

    def _find_stiffness(self, power: Floats) -> None:
        """The fourth power acts as c/2 times the square, for the c that equals 4β₃|n|²_H⁻¹.

        Newton's method finds log c, starting from the last iteration's.
        """
        for _ in range(_NEWTON_STEPS):
            held = Real(self.stiffness) * self.shares
            inverse = 1 / (held + self.symbol)
            terms = power * inverse * inverse
            norm = float(terms.sum(dtype=float)) + 1e-30
            slope = 1 + 2 * float((terms * held * inverse).sum(dtype=float)) / norm
            step = math.log(4 * self.weights.beta_3 * norm / self.stiffness) / slope
            self.stiffness = min(max(self.stiffness * math.exp(step), 1e-9), 1e9)
            if abs(step) < 0.01:
                break

    def oscillation(self) -> Floats:
        """The oscillatory part n, in pixels."""
        return self.backward(self.n_hat)
