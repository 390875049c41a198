"""The model of Chan, Esedoglu and Park (CEP), from the energy that He and Liu state for it.

Minimise  |∇v|₁ + α/2 |Δw|² + 1/2λ |f - v - w - n₁ - n₂|²,  where the texture n₁ = div g has
|g| ≤ μ everywhere, and the noise n₂ has no wavelet coefficient above δ.

References
----------
.. [1] T. F. Chan, S. Esedoglu and F. E. Park, "Image decomposition combining staircase reduction
       and texture extraction", Journal of Visual Communication and Image Representation 18 (2007).
.. [2] R. Y. He and H. Liu, "Euler's Elastica-Based Cartoon-Smooth-Texture Image Decomposition",
   SIAM Journal on Imaging Sciences 18(1), 2025.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pywt

from napari_elastica.models import cosine
from napari_elastica.models.dtypes import Floats, Real
from napari_elastica.models.problem import Problem
from napari_elastica.models.splitting import Splitting, lengths

WAVELET, LEVELS = "haar", 3

# ADMM's weights for p = ∇v, for g and for n₂. They set the speed, not the result.
_PENALTY, _TEXTURE_PENALTY, _NOISE_PENALTY = 6.0, 2.0, 0.5


@dataclass(frozen=True)
class CepWeights:
    """The model's λ, α, μ and δ."""

    fidelity: float
    alpha: float
    mu: float
    delta: float


class Cep(Splitting):
    """The convex problem, with a split for each of its three terms that are not quadratic."""

    def __init__(self, problem: Problem, weights: CepWeights) -> None:
        super().__init__(problem, _PENALTY, multiple=2**LEVELS)
        self.weights = weights
        self.g, self.g_dual = np.zeros_like(self.dual), np.zeros_like(self.dual)
        self.n2, self.n2_dual = np.zeros_like(self.f), np.zeros_like(self.f)
        # How much of a unit residual each unknown takes, at each frequency.
        self.to_smooth = self.inverse**2 / Real(weights.alpha * weights.fidelity)
        shares = self.inverse / _PENALTY + self.symbol / _TEXTURE_PENALTY + 1 / _NOISE_PENALTY
        self.to_residual = (self.symbol > 0) / (1 + self.to_smooth + shares)

    def shrink(self, length: Floats) -> Floats:
        """Soft thresholding."""
        return np.maximum(length - Real(self.weights.fidelity / _PENALTY), 0)

    def fit(self, edges: Floats) -> None:
        """Solve for v, w, g and n₂ together, and project g and n₂ on their balls."""
        g, n2 = self.g - self.g_dual, self.n2 - self.n2_dual
        left = self.forward(self.f - self.divergence(g) - n2)
        residual_hat = (left - edges) * self.to_residual
        self.set_structure(edges + residual_hat * self.inverse / _PENALTY, left)
        self.w_hat = residual_hat * self.to_smooth

        residual = self.backward(residual_hat)
        g = self.g - self.gradient(residual) / _TEXTURE_PENALTY
        radius = Real(self.weights.mu)
        self.g = g * (radius / np.maximum(lengths(g), max(radius, Real(1e-20))))
        self.g_dual = g - self.g
        n2 = self.n2 + residual / _NOISE_PENALTY
        delta = Real(self.weights.delta)
        self.n2 = _from_details(n2, lambda details: np.clip(details, -delta, delta))
        self.n2_dual = n2 - self.n2

    def oscillation(self) -> Floats:
        """n₁ + n₂."""
        return self.divergence(self.g) + self.n2


def sure_threshold(image: Floats, noise: float) -> float:
    """The soft threshold on wavelet details with the least risk, by Stein's unbiased estimate.

    References
    ----------
    .. [1] D. L. Donoho and I. M. Johnstone, "Adapting to unknown smoothness via wavelet
           shrinkage", Journal of the American Statistical Association 90 (1995).
    """
    found: list[Floats] = []

    def note(details: Floats) -> Floats:
        found.append(details.ravel())
        return details

    shape = tuple(2**LEVELS * -(-length // 2**LEVELS) for length in image.shape[1:])
    _from_details(cosine.mirrored(image, shape), note)
    squares = np.sort(np.concatenate(found).astype(float) ** 2) / noise**2
    below = np.arange(1, squares.size + 1)
    risk = np.cumsum(squares) + (squares.size - below) * squares - 2 * below
    return float(noise * np.sqrt(min(squares[np.argmin(risk)], 2 * np.log(squares.size))))


def _from_details(
    image: Floats, change: Callable[[Floats], Floats], levels: int = LEVELS
) -> Floats:
    """Rebuild an image from its changed wavelet details, without its coarsest level."""
    if not levels:
        return np.zeros_like(image)
    axes = tuple(range(1, image.ndim))
    bands = {
        name: change(band) if "d" in name else _from_details(band, change, levels - 1)
        for name, band in pywt.dwtn(image, WAVELET, "periodization", axes).items()
    }
    return pywt.idwtn(bands, WAVELET, "periodization", axes)
