"""The ablations and the two compared models."""

from itertools import combinations

import numpy as np
import pytest
import pywt
from scipy import optimize

from napari_elastica import Parameters, decompose, scenes
from napari_elastica.models import cep, hklm
from napari_elastica.models.problem import Problem, drain
from napari_elastica.parameters import METHODS
from tests.helpers import assert_adds_up, assert_same_parts, psnr

SIDE = 8
TINY = scenes.cross(SIDE).noisy(15, seed=3)
PROBLEM = Problem(TINY[None].astype(np.float32), (1.0, 1.0))
STEP = np.vstack([np.diff(np.eye(SIDE), axis=0), np.zeros(SIDE)])
DY, DX = np.kron(STEP, np.eye(SIDE)), np.kron(np.eye(SIDE), STEP)
GRADIENT = np.vstack([DY, DX])
LAPLACIAN = GRADIENT.T @ GRADIENT
# The pseudo-inverse, from the known null space: the constants. ``np.linalg.pinv`` must guess that
# from a singular value which is 0 but for rounding, and with some LAPACK builds it inverts it.
MEAN = np.full_like(LAPLACIAN, 1 / SIDE**2)
INVERSE = np.linalg.inv(LAPLACIAN + MEAN) - MEAN


def lengths(field):
    return np.hypot(*field.reshape(2, -1))


def solved(model):
    return [part.ravel().astype(float) for part in drain(model.solve(4000, 0, 1))]


def test_cep_closes_its_duality_gap():
    """A feasible point whose energy meets a lower bound is a minimiser."""
    k = cep.CepWeights(fidelity=0.05, alpha=40, mu=0.01, delta=0.015)
    model = cep.Cep(PROBLEM, k)
    v, w, n = solved(model)
    f = TINY.ravel()

    def wavelets(image):
        bands = pywt.wavedec2(image.reshape(SIDE, SIDE), cep.WAVELET, "periodization", cep.LEVELS)
        return pywt.ravel_coeffs(bands)[0]

    assert 0.99 * k.mu < lengths(model.g).max() <= k.mu * 1.0001
    assert 0.99 * k.delta < abs(wavelets(model.n2)).max() <= k.delta * 1.0001
    np.testing.assert_allclose(n, model.n2.ravel() - GRADIENT.T @ model.g.ravel(), atol=1e-6)
    residual = f - v - w - n
    energy = lengths(GRADIENT @ v).sum() + k.alpha / 2 * np.sum((LAPLACIAN @ w) ** 2)
    energy += residual @ residual / (2 * k.fidelity)

    # Any field z with |z| ≤ 1 gives a bound, by Fenchel's inequality.
    z = model.dual.ravel() * model.penalty / k.fidelity
    y = GRADIENT.T @ z / max(1, lengths(z).max())
    bound = y @ f - k.fidelity / 2 * y @ y - np.sum((INVERSE @ y) ** 2) / (2 * k.alpha)
    bound -= k.mu * lengths(GRADIENT @ y).sum() + k.delta * abs(wavelets(y)).sum()
    assert energy == pytest.approx(bound, rel=1e-4)


def test_hklm_stops_where_an_independent_minimiser_cannot_improve():
    k = hklm.HklmWeights(beta_1=0.004, beta_2=2, beta_3=30, concavity=60)
    hessian = np.vstack([DY.T @ DY, DX.T @ DX, DX @ DY, DY @ DX])

    def energy(unknowns, rounding=0.0):
        v, w, n = unknowns.reshape(3, -1)
        n = n - n.mean()
        t = np.minimum(np.hypot(lengths(GRADIENT @ v), rounding), np.sqrt(2 / k.concavity))
        penalty = np.sqrt(2 * k.concavity) * t - k.concavity * t**2 / 2
        quadratic = (
            k.beta_2 * np.sum((hessian @ w) ** 2) + np.sum((TINY.ravel() - v - w - n) ** 2) / 2
        )
        return k.beta_1 * penalty.sum() + k.beta_3 * (n @ INVERSE @ n) ** 2 + quadratic

    def polished(start):
        options = {"maxiter": 150, "maxfun": 10**6}
        return energy(optimize.minimize(energy, start, (1e-4,), "L-BFGS-B", options=options).x)

    ours = np.concatenate(solved(hklm.Hklm(PROBLEM, k)))
    assert all(part.std() > 1e-3 for part in ours.reshape(3, -1))
    assert energy(ours) <= 1.0005 * polished(ours)
    assert polished(0.97 * ours) < energy(0.97 * ours), (
        "the minimiser can improve on a wrong answer"
    )


def test_sure_finds_nearly_the_best_threshold(rng):
    clean = scenes.globe(64).clean
    noisy = clean + rng.normal(0, 0.05, clean.shape)

    def error(threshold):
        top, *details = pywt.wavedec2(noisy, cep.WAVELET, "periodization", cep.LEVELS)
        details = [tuple(pywt.threshold(band, threshold) for band in level) for level in details]
        return np.mean((pywt.waverec2([top, *details], cep.WAVELET, "periodization") - clean) ** 2)

    found = cep.sure_threshold(noisy[None].astype(np.float32), 0.05)
    assert error(found) < 1.05 * min(map(error, np.linspace(0.01, 0.2, 40)))


def test_all_methods_denoise_and_differ_as_their_models_say():
    scene = scenes.cross()
    noisy = scene.noisy(20)
    results = {method: decompose(noisy, method=method) for method in METHODS}
    for method, parts in results.items():
        assert_adds_up(parts, noisy)
        assert psnr(parts.reconstructed, scene.clean) > psnr(noisy, scene.clean) + 8, method
        assert parts.smooth.any() == (method not in ("model-1", "model-3"))
    for a, b in combinations(results.values(), 2):
        assert psnr(a.reconstructed, b.reconstructed) < 55
    # Total variation lowers a step, where the penalties that level off do not.
    height = {
        m: parts.structure[scene.shapes > 0].mean() - parts.structure[scene.shapes == 0].mean()
        for m, parts in results.items()
    }
    assert height["cep"] < min(height["hklm"], height["elastica"]) - 0.003


@pytest.mark.parametrize(
    ("method", "has_curvature"), [("model-1", False), ("model-2", False), ("model-3", True)]
)
def test_only_models_with_curvature_heed_roundness(image, method, has_curvature):
    a, b = (decompose(image, Parameters(roundness=value), method=method) for value in (0, 50))
    assert np.array_equal(a.structure, b.structure) != has_curvature


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_every_kind_of_input(image, method):
    colour = np.stack([image, image[::-1], image[:, ::-1]], axis=-1)[:37, :43]
    colour[5:9, 5:9] = np.nan
    parts = decompose(colour, rgb=True, method=method)
    assert_adds_up(parts, colour)
    assert_same_parts(parts, decompose(colour, parts.parameters, rgb=True, method=method))
    volume = scenes.solids(12).noisy()
    assert_adds_up(decompose(volume, axes=(0, 1, 2), spacing=(2, 1, 1), method=method), volume)
    assert_adds_up(decompose(image[:2, :2], method=method), image[:2, :2])
    assert np.isfinite(decompose(image, method=method, shading="multiplicative").denoised).all()
