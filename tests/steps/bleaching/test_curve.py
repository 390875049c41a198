"""The bleaching curve follows the light, and not the specimen."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from napari_elastica import decompose_lazy
from napari_elastica.job.layout import Layout
from napari_elastica.job.sampling import sample_channels
from napari_elastica.job.settings import Settings
from napari_elastica.job.setup import Channel
from napari_elastica.parameters import Parameters
from napari_elastica.steps.bleaching.frames import measure_curve
from napari_elastica.viewer import simulated_samples
from tests.steps.bleaching.movies import FADING, FRAMES, OFFSET, SIDE, TIMES, movie, specimen

KINDS = ["still", "light up", "rise slowly", "move", "divide", "enter", "shake", "dark"]


def channel_of(frames, mask=None):
    layout = Layout.of(frames.shape, bleach_axis=0)
    (sample,) = sample_channels(frames, layout, mask)
    return Channel(0, frames, layout, Settings(bleach=True), sample, Parameters())


def curve_of(frames, mask=None):
    return measure_curve(channel_of(frames, mask))


def sparse_stack():
    rng = np.random.default_rng(0)
    cells = (rng.random((44, 96, 96)) < 6e-5) * rng.uniform(1e5, 5e5, (44, 96, 96))
    return rng.poisson(30 + ndimage.gaussian_filter(cells, (1.5, 3, 3))[6:-6])


def error(curve, truth=FADING, where=slice(None)):
    logs = np.log(np.array(curve.gains) / truth)[where]
    return abs(logs - logs.mean()).max()


@pytest.mark.parametrize("kind", KINDS)
def test_the_gains_and_the_offset_are_found(kind):
    curve = curve_of(movie(kind))
    assert error(curve) < 0.03
    assert curve.offset == pytest.approx(OFFSET, abs=20 if kind == "dark" else 3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_movie_without_bleaching_is_left_nearly_alone(kind):
    assert error(curve_of(movie(kind, 1)), 1) < 0.02


def test_a_background_that_does_not_fade_is_not_scaled(rng):
    curve = curve_of(rng.poisson(300 + (specimen("move") - 30) * FADING[:, None, None]))
    assert error(curve) < 0.04
    assert curve.offset == pytest.approx(300, abs=2)


def test_dim_cells_that_fire_leave_no_bump():
    frames = simulated_samples.movie()[0][0]
    curve = curve_of(frames)
    assert error(curve, np.exp(-np.arange(len(frames)) / 120)) < 0.03
    assert not curve.is_unsure


def test_blank_frames_are_left_alone_and_mislead_no_other(rng):
    frames = movie("move").astype(float)
    frames[0], frames[9], frames[15] = 0, np.nan, rng.normal(OFFSET, 2, (SIDE, SIDE))
    curve = curve_of(frames)
    assert (curve.gains[0], curve.gains[1], curve.gains[9], curve.reference) == (1, 1, 1, 1)
    assert error(curve, where=~np.isin(TIMES, [0, 9, 15])) < 0.03


@pytest.mark.parametrize("fault", ["missing", "hot", "saturated", "coarse noise"])
def test_faults_of_the_camera_do_not_mislead(rng, fault):
    frames = movie("move")
    if fault == "missing":
        frames = np.where(rng.random(frames.shape) < 0.1, np.nan, frames)
        frames[8:14, :60] = np.nan
    elif fault == "hot":
        frames[:, rng.random((SIDE, SIDE)) < 0.003] = 60000
    elif fault == "saturated":
        frames = (frames * 0.5).clip(0, 255).astype("u1")
    else:
        frames = ndimage.gaussian_filter(frames.astype(float), 1, axes=(1, 2))
    curve = curve_of(frames)
    assert error(curve) < 0.04
    assert curve.offset == pytest.approx(OFFSET / (1 + (fault == "saturated")), abs=4)


def test_what_is_masked_has_no_vote():
    frames, mask = movie(), np.indices((SIDE, SIDE))[1] < 56
    frames[:, ~mask] = np.tile(movie(fading=1)[:, ::2, ::2], (2, 1)).reshape(FRAMES, -1)
    assert error(curve_of(frames, mask)) < 0.03 < 0.2 < error(curve_of(frames))


@settings(max_examples=4, deadline=None)
@given(st.integers(-12, 12), st.floats(0, 1e4))
def test_the_units_do_not_matter(exponent, offset):
    frames = movie()[::4].astype(float)
    plain, scaled = curve_of(frames), curve_of((frames + offset) * 10.0**exponent)
    np.testing.assert_allclose(scaled.gains, plain.gains, atol=0.01)
    assert scaled.offset / 10.0**exponent - offset == pytest.approx(plain.offset, abs=1)


def test_a_long_movie_is_never_held():
    class Endless:
        shape, dtype, frames = (160, 448, 448), np.dtype("u2"), np.tile(movie(fading=1), (4, 4))

        def __getitem__(self, index):
            return self.frames[np.arange(160)[index[0]] % FRAMES][:, *index[1:]]

    channel = channel_of(Endless())
    tracemalloc.start()
    try:
        assert error(measure_curve(channel), 1) < 0.01
        assert tracemalloc.get_traced_memory()[1] < 20e6  # its pixels are 64 MB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        (np.random.default_rng(0).poisson(100, (6, 64, 64)), "no objects could be followed"),
        (movie(fading=1 + TIMES / 40), "brighter, which bleaching does not explain"),
        (movie(fading=np.where(TIMES < 5, 0.2, FADING)), "left as they are"),
        (movie(fading=8 * np.exp(-TIMES / 6)), "fades to under 5 %"),
        (sparse_stack(), "rests on few objects"),
    ],
)
def test_a_doubtful_curve_is_warned_of(frames, words):
    parts = decompose_lazy(frames, bleach_axis=0)
    assert words in " ".join(parts.warnings)
    assert words not in " ".join(parts.notes)
