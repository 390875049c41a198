"""Each step of the solver against the paper's transcription, and against independent facts."""

import os
import subprocess
import sys
from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage

from benchmarks import transcription as paper
from napari_elastica import Parameters, decompose, scenes
from napari_elastica.models.elastica import kernels
from napari_elastica.models.elastica.schedule import Weights
from napari_elastica.models.elastica.state import State
from napari_elastica.models.problem import Problem
from napari_elastica.models.threads import Team
from tests.helpers import psnr

WEIGHTS = Weights(0.02, 0.4, 50, 0.5, tau=0.1, gamma_1=1, gamma_2=0.01, gamma_3=20)
SHAPES = [(12, 20), (6, 8, 10)]
# Called from Python, the helpers would run uncompiled, with other rounding than in the solver.
refine_length, project = (
    numba.njit(fastmath=True, error_model="numpy")(helper)
    for helper in (kernels.refine_length, kernels.project)
)


def walled(field):
    """Set the normal components to 0 on the far faces."""
    field = field.copy()
    for axis, component in enumerate(field):
        np.moveaxis(component, axis, 0)[-1] = 0
    return field


def mirror(image, odd_axis=None):
    """The periodic image that has reflecting borders. A vector's component flips with its axis."""
    for axis in range(image.ndim):
        flipped = np.flip(image, axis)
        image = np.concatenate(
            [image, -np.roll(flipped, -1, axis) if axis == odd_axis else flipped], axis
        )
    return image


def reflecting_fit(f, p, r, s, weights):
    p, s = (np.stack([mirror(part, axis) for axis, part in enumerate(field)]) for field in (p, s))
    inverse = paper.inverse_matrices(p.shape[1:], weights)
    unknowns = paper.fit(mirror(f), p, mirror(r), s, weights, inverse)
    return unknowns[:, *map(slice, f.shape)]


def random_state(rng, shape, spacing=None):
    f, v, w = rng.random((3, *shape))
    v *= 0.15
    normal, s = (walled(rng.normal(0, 0.6, (len(shape), *shape))) for _ in range(2))
    state = State(Problem(f[None].astype("f4"), spacing or (1.0,) * len(shape)), Team(1, 1))
    for rows, image in ((state.f, f), (state.v, v), (state.w, w), (state.n, paper.divergence(s))):
        state.grid(rows)[0] = fft.dctn(image, norm="ortho")
    state.grid(state.work)[0] = v
    state.grid(state.normal)[0] = normal
    return state, f, v, w, normal, s


def run(state, stage):
    stage.task(0, len(state.scale))


def fit_edges(state, weights, p):
    state.grid(state.scale)[...] = 1
    state.grid(state.normal)[0] = p
    state.find_edges()
    change = state.fit_parts(weights)
    return [part[0] for part in state.finish()], change


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("alpha_curv", [0, 0.4])
def test_threshold_and_shrinkage_match_the_paper(rng, shape, alpha_curv):
    weights = replace(WEIGHTS, alpha_curv=alpha_curv)
    state, _, v, _, normal, _ = random_state(rng, shape)
    run(state, state.threshold_and_shrink(weights))
    p = walled(paper.gradient(v))
    expected = paper.shrink(paper.threshold(p, weights), normal, weights)
    assert 0.02 < np.mean(paper.norm(expected) == 0) < 0.9
    np.testing.assert_allclose(state.grid(state.scale) * p, expected, atol=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_normal_update_and_projection_match_the_paper(rng, shape):
    state, _, v, _, normal, _ = random_state(rng, shape)
    run(state, state.threshold_and_shrink(WEIGHTS))
    run(state, state.turn_and_project(WEIGHTS))
    p = paper.shrink(paper.threshold(walled(paper.gradient(v)), WEIGHTS), normal, WEIGHTS)
    p, normal = paper.project(p, walled(paper.turn(p, normal, WEIGHTS)), WEIGHTS)
    found = state.grid(state.normal)[0]
    assert np.mean(paper.norm(p) > 0) > 0.05
    np.testing.assert_allclose(found, normal, atol=1e-4)
    np.testing.assert_allclose(state.grid(state.scale) * found, p, atol=3e-4)  # ties at θ ≈ 0


@pytest.mark.parametrize("shape", SHAPES)
def test_spectral_step_and_stopping_rule_match_the_full_system(rng, shape):
    state, f, v, w, p, s = random_state(rng, shape)
    found, change = fit_edges(state, WEIGHTS, p)
    new_v, new_w, *new_s = reflecting_fit(f, p, w, s, WEIGHTS)
    np.testing.assert_allclose(found, [new_v, new_w, paper.divergence(np.array(new_s))], atol=3e-5)
    norm = np.linalg.norm
    assert change == pytest.approx(max(norm(new_v - v) / norm(v), norm(new_w - w) / norm(w)), 1e-4)


@pytest.mark.parametrize(("spacing", "anchor"), [((1.0, 1.0), 0), ((2.5, 1.0), 0.3)])
def test_spectral_step_is_the_dense_least_squares_solution(rng, spacing, anchor):
    k = replace(WEIGHTS, anchor=anchor)
    state, f, _, w, p, _ = random_state(rng, (5, 6), spacing)
    state.n[...] = 0
    eye = np.eye(f.size)
    slopes = [
        walled(paper.gradient(e.reshape(f.shape))) / np.reshape(spacing, (2, 1, 1)) for e in eye
    ]
    grad = np.reshape(slopes, (f.size, -1)).T
    unknowns = np.eye(4 * f.size)
    v_of, w_of, s_of = np.split(unknowns, [f.size, 2 * f.size])
    terms = [
        (1, grad @ v_of, p),
        (anchor, v_of, 0 * f),
        (k.gamma_2, w_of, w),
        (k.gamma_3 + 2 * k.tau * k.alpha_n, s_of, 0 * p),
        (2 * k.tau * k.alpha_w, grad.T @ grad @ w_of, 0 * f),
        (k.tau, v_of + w_of - grad.T @ s_of, f),
    ]
    matrix = np.vstack([weight**0.5 * rows for weight, rows, _ in terms])
    target = np.concatenate([weight**0.5 * side.ravel() for weight, _, side in terms])
    best = np.linalg.lstsq(matrix, target)[0]
    found, _ = fit_edges(state, k, p)
    expected = [v_of @ best, w_of @ best, -grad.T @ s_of @ best]
    np.testing.assert_allclose(np.reshape(found, (3, -1)), expected, atol=3e-5)


@given(st.integers(0, 10**6), st.sampled_from([0.003, 0.1, 1.0]))
def test_projection_is_as_good_as_brute_force(seed, gamma):
    rng = np.random.default_rng(seed)
    p, normal = rng.normal(0, 0.1, 2), rng.normal(0, 0.7, 2)
    products = np.float32([p @ p, p @ normal, normal @ normal, gamma])
    theta = np.float32(np.linalg.norm(p))
    for _ in range(2):
        theta = np.float32(refine_length(theta, *products))
    a, b, length = project(theta, *products)
    mu = a * p + b * normal
    assert np.linalg.norm(mu) <= 1 + 1e-5
    assert length == 0 or np.linalg.norm(mu) == pytest.approx(1, abs=1e-5)

    angles = np.linspace(0, 2 * np.pi, 3600)
    units = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    edges = np.maximum(units @ p, 0)[:, None] * units
    on_edges = ((edges - p) ** 2 + gamma * (units - normal) ** 2).sum(axis=1).min()
    best = min(on_edges, p @ p + gamma * max(np.linalg.norm(normal) - 1, 0) ** 2)
    cost = ((length * mu - p) ** 2 + gamma * (mu - normal) ** 2).sum()
    assert cost == pytest.approx(best, rel=0.01, abs=1e-6)


@given(st.floats(1e-4, 1), st.floats(0.1, 2), st.floats(1e-5, 1), st.floats(-1e-4, 1e-4))
def test_a_normal_that_cancels_the_gradient_stays_short(p, normal, gamma, off):
    theta = np.float32(gamma * normal / p * (1 + off))
    a, b, length = project(theta, *np.float32([p * p, -p * normal, normal**2, gamma]))
    assert abs(a * p - b * normal) < 1.2
    assert length < 1.2 * p


def test_a_whole_run_follows_the_transcription():
    f = scenes.cross(32).noisy(20)
    weights = replace(WEIGHTS, alpha_curv=0.1, alpha_n=10)
    blurred = ndimage.gaussian_filter(f, 1)
    normal = walled(paper.gradient(blurred))
    normal /= np.maximum(paper.norm(normal), 1e-300)
    v = 0.001 * blurred + 0.4995
    r, s = f - v, np.zeros((2, 32, 32))
    for _ in range(40):
        p = paper.shrink(paper.threshold(walled(paper.gradient(v)), weights), normal, weights)
        p, normal = paper.project(p, walled(paper.turn(p, normal, weights)), weights)
        v, r, *s = reflecting_fit(f, p, r, np.array(s), weights)
    parts = decompose(f, Parameters.paper(alpha_0=0.02, max_num_iter=40), data_range=(0, 1))
    assert parts.num_iter == 40
    assert psnr(parts.reconstructed, v + r) > 80
    assert psnr(parts.smooth, r - r.mean()) > 80
    assert psnr(parts.oscillatory - parts.residual, paper.divergence(np.array(s))) > 80


@pytest.mark.parametrize(
    "parameters", [Parameters.paper(max_num_iter=20), Parameters(anchor=0, polarity=0)]
)
def test_the_model_keeps_the_mean(image, parameters):
    """Proposition 2.1: v + w + n has the image's mean, so the residual has none."""
    residual = decompose(image, parameters).residual
    assert residual.std() > 0.01
    assert abs(residual.mean()) < 1e-6


def test_the_papers_cross_reaches_its_figure():
    scene = scenes.cross()
    parts = decompose(scene.noisy(20), Parameters.paper(2e-2, 0.1, 80, 1e-5), data_range=(0, 1))
    assert psnr(parts.reconstructed, scene.clean) > 42.5


def test_kernels_work_where_no_cache_can_be_written():
    code = (
        "from napari_elastica.models.compiling import kernel\n"
        "print(kernel(lambda x: x + 1)(1))"  # code without a file has no cache folder
    )
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ
    )
    assert done.stdout.strip() == "2", done.stderr
