"""Algorithm 1 as the paper writes it: float64, periodic, complex transforms and a 4×4 solve.

The tests hold the solver against this, and the speed benchmark times it. Vector fields have
their components along the first axis.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.elastica.schedule import Weights

Array = NDArray[Any]


def gradient(v: Array) -> Array:
    """∇⁺."""
    return np.stack([np.roll(v, -1, axis) - v for axis in range(v.ndim)])


def divergence(p: Array) -> Array:
    """div⁻."""
    return sum(p[axis] - np.roll(p[axis], 1, axis) for axis in range(len(p)))


def norm(p: Array) -> Array:
    """The length of each vector."""
    return np.sqrt((p**2).sum(axis=0))


def forward_symbols(shape: tuple[int, ...]) -> Array:
    """The symbols of ∂⁺, along the last axis."""
    waves = np.meshgrid(*(2j * np.pi * np.fft.fftfreq(n) for n in shape), indexing="ij")
    return np.exp(np.stack(waves, axis=-1)) - 1


def threshold(p: Array, k: Weights) -> Array:
    """Step 1."""
    return np.where(norm(p) ** 2 <= k.tau * k.alpha_0 / 2, 0, p)


def shrink(p: Array, normal: Array, k: Weights) -> Array:
    """Step 2 for p."""
    amount = k.tau * k.alpha_curv * divergence(normal) ** 2
    return np.maximum(0, 1 - amount / np.maximum(norm(p), 1e-300)) * p


def turn(p: Array, normal: Array, k: Weights, c: float = 1e-9) -> Array:
    """Step 2 for λ, by the frozen coefficient c."""
    curvature = divergence(normal)
    b = k.gamma_1 * normal + gradient((2 * k.tau * k.alpha_curv * norm(p) - c) * curvature)
    d = np.moveaxis(forward_symbols(curvature.shape), -1, 0)
    b = np.fft.fftn(b, axes=range(1, b.ndim))
    # The matrix is γ₁ + c d d*, whose inverse Sherman and Morrison give.
    along = (d.conj() * b).sum(axis=0) / (k.gamma_1 + c * norm(abs(d)) ** 2)
    return np.fft.ifftn((b - c * d * along) / k.gamma_1, axes=range(1, b.ndim)).real


def project(p: Array, normal: Array, k: Weights) -> tuple[Array, Array]:
    """Step 3, with the fixed point run until it stands still."""
    theta = norm(p)
    for _ in range(100):
        direction = theta * p + k.gamma_1 * normal
        direction /= np.maximum(norm(direction), 1e-300)
        theta, last = np.maximum(0, (p * direction).sum(axis=0)), theta
        if abs(theta - last).max() < 1e-6:
            break
    clipped = normal / np.maximum(1, norm(normal))
    flat = norm(p) ** 2 + k.gamma_1 * norm(clipped - normal) ** 2
    edge = norm(theta * direction - p) ** 2 + k.gamma_1 * norm(direction - normal) ** 2
    return np.where(flat <= edge, 0, theta * direction), np.where(flat <= edge, clipped, direction)


def inverse_matrices(shape: tuple[int, ...], k: Weights) -> Array:
    """D⁻¹ for the unknowns (v, r, s), at each frequency."""
    d = forward_symbols(shape)
    laplacian = (abs(d) ** 2).sum(axis=-1)
    ones = np.ones((*shape, 2))
    # The residual couples all unknowns through v + r + div s.
    row = np.concatenate([ones, -d.conj()], axis=-1)
    matrix = k.tau * row.conj()[..., :, None] * row[..., None, :]
    own = [laplacian, k.gamma_2 + 2 * k.tau * k.alpha_w * laplacian**2]
    own += [k.gamma_3 + 2 * k.tau * k.alpha_n] * len(shape)
    for i, term in enumerate(own):
        matrix[..., i, i] += term + 1e-9
    return np.linalg.inv(matrix)


def fit(f: Array, p: Array, r: Array, s: Array, k: Weights, inverse: Array) -> Array:
    """Step 4. Returns v, r and the components of s, stacked."""
    sides = [k.tau * f - divergence(p), k.tau * f + k.gamma_2 * r]
    b = np.stack([*sides, *(k.gamma_3 * s - k.tau * gradient(f))])
    axes = range(1, b.ndim)
    return np.fft.ifftn(
        np.einsum("...ij,j...->i...", inverse, np.fft.fftn(b, axes=axes)), axes=axes
    ).real


def iterate(
    f: Array, unknowns: Array, normal: Array, k: Weights, inverse: Array
) -> tuple[Array, Array]:
    """One iteration. Returns the new unknowns, as ``fit`` stacks them, and the new normals."""
    p = shrink(threshold(gradient(unknowns[0]), k), normal, k)
    p, normal = project(p, turn(p, normal, k), k)
    return fit(f, p, unknowns[1], unknowns[2:], k, inverse), normal
