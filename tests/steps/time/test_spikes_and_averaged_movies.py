"""Spikes that no single pixel shows, and noise that lasts longer than a frame."""

import numpy as np
import pytest
from scipy import ndimage, signal

from napari_elastica import decompose, decompose_lazy

Y, X = np.mgrid[:64, :64]
RADII = [np.hypot(Y - y, X - x) for y in (15, 47) for x in (17, 48)]
CELLS = {
    "membranes": np.array([np.exp(-((radius - 9) ** 2) / 2) for radius in RADII]),
    "bodies": np.array([1 / (1 + np.exp(2 * (radius - 6))) for radius in RADII]),
    "dendrites": np.array([np.exp(-((Y - y - X / 9) ** 2) / 2) for y in (7, 22, 37, 52)]),
}
SCENE = 10 + 30 * CELLS["bodies"].sum(axis=0)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def averaged(movie, kind, amount):
    """The last 12 frames, after a recursive filter or a rolling mean."""
    taps = ([1 - amount], [1, -amount]) if kind == "recursive" else (np.ones(amount), [amount])
    return signal.lfilter(*taps, movie, axis=0)[-12:]


def noise_level(movie):
    return decompose_lazy(movie, time_axis=0).parameters.noise_level


@pytest.mark.parametrize(("shape", "sign"), [("membranes", 1), ("bodies", -1), ("dendrites", 1)])
def test_faint_spikes_keep_their_height_and_stay_in_their_frame(rng, shape, sign):
    cells, masks = 80 * CELLS[shape], CELLS[shape] > 0.5
    fires = np.arange(14)[:, None] % 7 == np.arange(1, 5)
    light = cells[0][masks[0]]
    change = sign * 9 * np.sqrt(np.sum(20 + light)) / light.sum()  # 9 σ in a cell's trace
    clean = 20 + np.tensordot(1 + change * fires, cells, 1)
    movie = rng.poisson(clean)
    denoised = decompose(movie, time_axis=0).denoised

    def height(frames):
        traces = np.tensordot(frames, masks, ((1, 2), (1, 2)))
        return traces[fires].mean() - traces[~fires].mean()

    assert height(denoised) / height(movie) == pytest.approx(1, abs=0.1)
    assert rms(denoised - clean) < 0.4 * rms(movie - clean)


@pytest.mark.parametrize(
    ("kind", "amount"), [("recursive", 0.5), ("recursive", 0.8), ("rolling", 3), ("rolling", 8)]
)
def test_a_movie_that_was_averaged_over_time_is_denoised(rng, kind, amount):
    movie = averaged(rng.poisson(SCENE, (50, 64, 64)), kind, amount)
    assert rms(decompose(movie, time_axis=0).denoised - SCENE) < 0.55 * rms(movie - SCENE)


def test_noise_that_lingers_is_measured_between_cells_that_move(rng):
    clean = np.array([ndimage.shift(SCENE, 0.2 * t - 2, mode="nearest") for t in range(20)])
    movie = averaged(rng.normal(clean, 2), "rolling", 4)
    assert noise_level(movie) == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("frames_averaged", [1, 4])
def test_fixed_texture_is_not_taken_for_noise_that_lingers(rng, frames_averaged):
    noise = averaged(rng.normal(0, 1, (20, 64, 64)), "rolling", frames_averaged)
    movie = rng.normal(100, 3, (64, 64)) + noise
    assert noise_level(movie) == pytest.approx(noise.std(), rel=0.15)


@pytest.mark.parametrize("grain", [0.5, 1])
@pytest.mark.parametrize("speed", [0.05, 0.2])
def test_drifting_texture_is_not_taken_for_noise_that_lingers(rng, grain, speed):
    """Four frames are too few to look for such noise, so they give the level without it."""
    texture = ndimage.gaussian_filter(rng.normal(0, 20, (64, 64)), grain)
    clean = [ndimage.shift(texture, (speed * t, speed * t / 2), mode="reflect") for t in range(12)]
    movie = rng.normal(clean, 1)
    assert noise_level(movie) < 1.15 * noise_level(movie[4:8])
