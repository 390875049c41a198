"""Movies that use their neighbouring frames, each against the frame-by-frame result."""

import threading
from dataclasses import dataclass, replace
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

from napari_elastica import Parameters, decompose, scenes
from napari_elastica.blocks.steps import lazy_step_after
from napari_elastica.job.layout import Layout
from napari_elastica.job.sampling import sample_channels
from napari_elastica.job.settings import Settings
from napari_elastica.models.problem import drain
from napari_elastica.pipeline.plan import Plan
from napari_elastica.pipeline.stepping import reader_of, run_step
from napari_elastica.steps.texture.lost_lines import lost_lines
from napari_elastica.steps.time import motion
from napari_elastica.steps.time import step as time
from napari_elastica.steps.time.merging import FRAMES
from napari_elastica.viewer.simulated_samples import movie as sample_movie
from tests.helpers import psnr

TISSUE = 1 - data.immunohistochemistry()[..., 2] / 255
PHOTO = data.camera() / 255
SIDE, NOISE = 80, 0.08
Y, X = np.mgrid[:SIDE, :SIDE]


@dataclass
class Solved:
    plan: Plan
    inputs: tuple
    alone: np.ndarray
    reconstructed: np.ndarray
    texture: np.ndarray

    @property
    def denoised(self):
        return self.reconstructed + self.texture


def solve(image, parameters=None, time_axis=0, mask=None, **axes):
    parts = decompose(image, parameters, mask=mask, workers=1, **axes)
    layout = Layout.of(image.shape, time_axis=time_axis, **axes)
    plan = Plan.of(layout, Settings(parts.parameters), sample_channels(image, layout), image)
    inputs = parts.reconstructed, parts.oscillatory, parts._outside
    return Solved(plan, inputs, parts.denoised, *drain(time_steps(plan, 1, *inputs)))


def as_parts(clean, rest, outside):
    return SimpleNamespace(reconstructed=clean, smooth=clean, _unstriped=rest, _outside=outside)


def time_steps(plan, workers, *inputs):
    whole, step = plan.layout.index({}), time.UseNeighbouringFrames()
    return run_step(step, plan, reader_of(as_parts(*inputs), whole), whole, workers)


def lazy_time(plan, *inputs, token=None):
    return lazy_step_after(time.UseNeighbouringFrames(), plan, token, as_parts(*inputs))


def noisy(clean, sigma=NOISE):
    return np.random.default_rng(0).normal(clean, sigma)


def panned(speed, frames=9, picture=TISSUE, side=SIDE):
    y, x = np.mgrid[100 : 100 + side, 180 : 180 + side]
    places = [[y + speed * t / 2, x + speed * t] for t in range(frames)]
    return np.array([ndimage.map_coordinates(picture[:280, :360], at) for at in places])


def gain(found, clean):
    return psnr(found.denoised, clean) - psnr(found.alone, clean)


def share_of(event, error):
    """How much of an event is left in a result that has this error."""
    return 1 + np.sum(error * event) / np.sum(event * event)


@pytest.fixture(scope="module")
def slow():
    return solve(noisy(panned(0.3, 18, side=48)))


@pytest.mark.parametrize(
    ("speed", "frames", "sigma", "least"),
    [
        (0, 9, NOISE, 3),
        (0, 9, 0.4, 2),
        (0, 2, NOISE, 0.7),
        (0, 3, NOISE, 1.2),
        (0.4, 9, NOISE, 2),
        (5, 9, NOISE, 0.5),
        (5, 3, 0.4, 0),
    ],
)
def test_still_and_moving_scenes_are_denoised_better(speed, frames, sigma, least):
    clean = panned(speed, frames)
    found = solve(noisy(clean, sigma))
    assert gain(found, clean) > least
    assert psnr(found.reconstructed, clean) > psnr(found.inputs[0], clean) + least / 2
    assert psnr(found.denoised, clean) > psnr(found.reconstructed, clean)


@pytest.mark.parametrize("sigma", [0.002, NOISE, 0.3])
def test_unrelated_frames_lose_next_to_nothing(sigma):
    corners = np.random.default_rng(1).integers(0, 400, (6, 2))
    clean = np.array(
        [(PHOTO, TISSUE)[t % 2][y:, x:][:SIDE, :SIDE] for t, (y, x) in enumerate(corners)]
    )
    assert gain(solve(noisy(clean, sigma)), clean) > (-0.2 if sigma > 0.2 else -0.03)


def test_a_movie_without_noise_stays_as_it_is():
    clean = panned(1, 3)
    found = solve(clean, Parameters(noise_level=0))
    np.testing.assert_array_equal(found.denoised, found.alone)


def test_frames_at_a_cut_gain_from_their_own_side():
    clean = np.concatenate([panned(0, 4), panned(0, 4, PHOTO)])
    found = solve(noisy(clean))
    for t in (3, 4):
        assert psnr(found.denoised[t], clean[t]) > psnr(found.alone[t], clean[t]) + 1.5


@pytest.mark.parametrize("times", [2, 6])
def test_repeated_frames_are_not_taken_for_more_evidence(times):
    clean = panned(0, 6)
    assert gain(solve(noisy(clean)[::times].repeat(times, axis=0)), clean) > -0.05


@pytest.mark.parametrize("contrast", [0.1, 0.5])
def test_what_moves_leaves_no_ghost(contrast):
    discs = np.array([np.hypot(Y - 40, X - 8 - 16 * t) < 6 for t in range(5)])
    clean = panned(0, 5) + contrast * discs
    found = solve(noisy(clean))
    errors = found.denoised - clean
    assert abs(errors[discs.any(axis=0) & ~discs].mean()) < 0.08 * contrast
    assert abs(errors[discs].mean()) < abs((found.alone - clean)[discs].mean()) + 0.05 * contrast


def test_flat_shapes_get_less_false_texture():
    clean = np.array([0.2 + 0.6 * (np.hypot(Y - 40, X - 25 - 3.3 * t) < 15) for t in range(7)])
    found = solve(noisy(clean, 0.04))
    assert psnr(found.denoised, clean) > psnr(found.reconstructed, clean) - 0.05
    assert gain(found, clean) > 3


@pytest.mark.parametrize(
    ("width", "height"), [(1, 0.5), (2.5, 0.15), (2.5, 1), (6, 0.1), (1e3, 0.05)]
)
def test_a_flash_of_one_frame_survives_and_does_not_spread(width, height):
    flash = height * np.exp(-((Y % 40 - 20) ** 2 + (X % 40 - 20) ** 2) / 2 / width**2)
    clean = ndimage.gaussian_filter(panned(0, 9), (0, 2, 2))
    clean[4] += flash
    found = solve(noisy(clean))
    errors = found.denoised - clean
    assert share_of(flash, errors[4]) > share_of(flash, (found.alone - clean)[4]) - 0.05
    assert abs(share_of(flash, errors[[3, 5]].mean(axis=0)) - 1) < 0.1


@pytest.mark.parametrize("height", [0.12, 0.6])
def test_a_transient_keeps_its_onset_and_its_peak(height):
    cells = height * (np.hypot(Y % 40 - 20, X % 40 - 20) < 5)
    trace = np.r_[np.zeros(5), np.exp(-np.arange(7) / 3)]
    clean = panned(0, 12) / 2 + trace[:, None, None] * cells
    found = solve(noisy(clean))
    ours, alone = (
        np.array([share_of(cells, error) - 1 for error in result - clean])
        for result in (found.denoised, found.alone)
    )
    assert ours[5] > alone[5] - 0.02
    assert abs(ours[4]) * height < NOISE / 6


@pytest.mark.parametrize("is_poisson", [False, True])
@pytest.mark.parametrize(("across", "height"), [(5, 2), (10, 0.8), (30, 0.3)])
def test_a_faint_transient_is_kept_as_well_as_frame_by_frame(rng, across, height, is_poisson):
    y, x = np.mgrid[:128, :128] % (64 if across > 10 else 32) - across / 2 - 10
    cells = 3 * height * (np.hypot(y, x) < across / 2)
    clean = 9 + np.r_[np.zeros(5), np.exp(-np.arange(5) / 3)][:, None, None] * cells
    found = solve(rng.poisson(clean) if is_poisson else rng.normal(clean, 3))
    errors = found.denoised - clean
    assert share_of(cells, errors[5]) > share_of(cells, (found.alone - clean)[5]) - 0.05
    assert abs(share_of(cells, errors[4]) - 1) < 0.1


def test_on_smooth_spots_texture_does_next_to_no_harm(rng):
    places = rng.uniform(0, SIDE, (16, 2)) + rng.normal(0, 2, (7, 16, 2)).cumsum(axis=0)
    squares = (Y - places[..., :1, None]) ** 2 + (X - places[..., 1:, None]) ** 2
    clean = 3 + 14 * np.exp(-squares / 4.5).sum(axis=1)
    found = solve(rng.poisson(clean))
    assert psnr(found.denoised, clean) > psnr(found.reconstructed, clean) - 0.05
    assert gain(found, clean) > 0.5


def test_bleaching_and_flicker_survive(rng):
    illumination = np.exp(-np.arange(9) / 12) * rng.normal(1, 0.04, 9)
    clean = panned(0, 9) * illumination[:, None, None]
    found = solve(noisy(clean))
    np.testing.assert_allclose(found.denoised.mean((1, 2)), clean.mean((1, 2)), rtol=0.01)
    assert gain(found, clean) > 2


def test_colour_gains_keeps_alpha_and_keeps_a_flash_of_hue(rng):
    clean = np.stack([panned(0, 5, data.astronaut()[..., c] / 255) for c in range(3)], axis=-1)
    flash = (np.hypot(Y - 40, X - 40) < 6)[..., None] * np.array([0.15, -0.15, 0])
    clean[2] += flash
    alpha = rng.random((5, SIDE, SIDE, 1)).astype(np.float32)
    found = solve(np.concatenate([noisy(clean), alpha], axis=-1), rgb=True)
    np.testing.assert_array_equal(found.denoised[..., 3:], alpha)
    ours, alone = found.denoised[..., :3], found.alone[..., :3]
    assert psnr(ours, clean) > psnr(alone, clean) + 1.5
    assert share_of(flash, (ours - clean)[2]) > share_of(flash, (alone - clean)[2]) - 0.05


def test_channels_keep_their_own_scale_and_time_may_be_any_axis():
    clean = np.stack([panned(0, 5), panned(1, 5, PHOTO)])
    scales = np.array([1, 5000])[:, None, None, None]
    found = solve(noisy(clean) * scales, time_axis=1, channel_axis=0)
    for ours, alone, own in zip(found.denoised / scales, found.alone / scales, clean, strict=True):
        assert psnr(ours, own) > psnr(alone, own) + 1


@pytest.mark.parametrize("axes", [(2, 3), (1, 2, 3)], ids=["planes", "volumes"])
def test_volumes_over_time_are_denoised_better(axes):
    clean = np.array([panned(0.6, 6, side=48)] * 5)
    found = solve(noisy(clean), axes=axes)
    assert gain(found, clean) > 1.5
    chunks = (1, 1 if len(axes) == 2 else 3, 48, 48)
    lazy = lazy_time(found.plan, *(da.from_array(part, chunks) for part in found.inputs))
    assert psnr(sum(lazy).compute(), found.denoised) > 55


def test_missing_and_masked_pixels_stay_and_do_not_leak():
    clean = panned(0, 6)
    image, mask = noisy(clean), np.ones(clean.shape, bool)
    image[1, 10:30, 10:30] = image[4] = np.nan
    mask[2, 50:, 50:] = False
    image[~mask] = 0.75
    found = solve(image, mask=mask)
    counts = mask & np.isfinite(image)
    for part in (found.reconstructed, found.texture):
        np.testing.assert_array_equal(np.isnan(part), np.isnan(image))
    np.testing.assert_array_equal(found.denoised[~mask], 0.75)
    for place in (counts, counts & ~counts[1], counts & ~mask[2]):
        assert (
            psnr(found.denoised[place], clean[place]) > psnr(found.alone[place], clean[place]) + 1
        )


def test_a_texture_size_still_keeps_patterns_out_of_the_reconstruction():
    scene, pattern = scenes.woven(128)
    found = solve(noisy([scene.clean + pattern] * 4, 0.03), Parameters(texture_size=8))
    assert psnr(found.reconstructed, scene.clean) > psnr(found.inputs[0], scene.clean)
    assert gain(found, scene.clean + pattern) > 1


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1)], ids=["rows", "columns"])
def test_lines_that_a_scanner_lost_are_not_kept_as_a_flash(order):
    clean = 0.3 + panned(0, 7) / 5
    image = noisy(clean, 0.3)
    image[3, 20::20] = 0
    denoised = solve(image.transpose(order)).denoised.transpose(order)
    assert abs((denoised - clean)[3, 20::20].mean()) < 0.06


def test_a_black_line_in_every_frame_stays_as_dark_as_frame_by_frame():
    image = noisy(0.3 + panned(0, 7) / 5)
    image[:, 40] = 0
    found = solve(image)
    assert found.denoised[:, 40].mean() < found.alone[:, 40].mean() + NOISE / 4


@pytest.mark.parametrize("photons", [0.002, 0.02, 0.1, 5])
def test_sparse_counts_padding_and_saturated_lines_are_not_lost_lines(rng, photons):
    counts = rng.poisson(photons, (1, 20, 64, 64)).astype(np.float32)
    counts[..., :6, :] = counts[..., -4:] = 0
    assert not lost_lines(counts).any()
    counts[..., 30, :] = 20
    assert not lost_lines(counts[..., :-4]).any()


@settings(max_examples=15, deadline=None)
@given(st.integers(1, 3), st.integers(2, 37), st.integers(2, 37), st.sampled_from([1e-9, 1, 1e9]))
def test_any_shape_and_scale_gives_finite_parts_within_the_range(frames, height, width, scale):
    image = scale * noisy(np.zeros((frames, height, width)), 1)
    found = solve(image, Parameters(noise_level=scale), axes=(1, 2))
    assert found.reconstructed.dtype == found.texture.dtype == np.float32
    assert found.denoised.shape == image.shape
    assert (abs(found.denoised) < 2 * abs(image).max()).all()


@settings(max_examples=10, deadline=None)
@given(st.floats(-7, 7), st.floats(-7, 7))
def test_blocks_are_followed_to_a_fraction_of_a_pixel(down, across):
    smooth = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(168, 168)), 2.5)
    own, other = (ndimage.shift(smooth, by).astype(np.float32) for by in (0, (down, across)))
    blocks = len(motion.block_centres(168 - 2 * motion.MARGIN))
    shifts = motion.Tracker([own], [np.full((blocks, blocks), 1e-6, np.float32)]).follow([other])
    np.testing.assert_allclose(np.median(shifts, axis=(0, 1)), (down, across), atol=0.2)


def test_the_result_does_not_depend_on_the_workers_and_the_inputs_stay(slow):
    before = [part.copy() for part in slow.inputs]
    found = drain(time_steps(slow.plan, 3, *slow.inputs))
    np.testing.assert_array_equal(found, (slow.reconstructed, slow.texture))
    np.testing.assert_array_equal(slow.inputs, before)


def test_closing_the_steps_stops_the_threads(slow):
    before = threading.active_count()
    steps = time_steps(slow.plan, 2, *slow.inputs)
    assert next(steps) <= 1
    steps.close()
    assert threading.active_count() <= before


def test_a_lazy_frame_reads_only_its_neighbours_and_equals_the_eager_one(slow):
    read = set()

    def note(block, block_id):
        read.add(block_id[0])
        return block

    parts = [da.from_array(part, (1, -1, -1)) for part in slow.inputs]
    parts = [part.map_blocks(note, meta=part._meta) for part in parts]
    reconstructed, texture = lazy_time(slow.plan, *parts, token="test")
    np.testing.assert_array_equal(texture[9].compute(), slow.texture[9])
    assert read == set(range(9 - FRAMES, 10 + FRAMES))
    np.testing.assert_array_equal(reconstructed.compute(), slow.reconstructed)


def test_tiles_agree_with_the_whole():
    image = noisy(np.array([TISSUE[t : t + 60, 2 * t : 2 * t + 400] for t in range(4)]))
    found = solve(image)
    parts = (da.from_array(part, (1, 50, 100)) for part in found.inputs)
    tiled = sum(lazy_time(found.plan, *parts)).compute()
    assert abs(tiled - found.denoised).max() < 0.1 * NOISE


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_long_movie_prepares_each_frame_once_and_holds_few(slow, monkeypatch, is_lazy):
    made, alive, most = [], [], []

    class Counted(time.Frame):
        def __init__(self, *fields):
            made.append(1)
            alive.append(1)
            most.append(len(alive))

        def __del__(self):
            alive.pop()

    monkeypatch.setattr(time, "Frame", Counted)
    parts = [np.tile(part[:, :8, :8], (4, 1, 1)) for part in slow.inputs]
    plan = replace(slow.plan, layout=Layout.of(parts[0].shape, time_axis=0))
    if is_lazy:
        lazy = lazy_time(plan, *(da.from_array(part, (1, 8, 8)) for part in parts))
        da.compute(*lazy, scheduler="synchronous")
    else:
        drain(time_steps(plan, 1, *parts))
    assert len(made) == 72
    assert max(most) <= 4 * FRAMES + 4


@pytest.mark.parametrize(
    ("axis", "error", "words"),
    [
        (5, ValueError, "only 5 axes"),
        (2, ValueError, "holds the frames"),
        (1, ValueError, "channels"),
        (-1, ValueError, "colours"),
        (True, TypeError, "whole number"),
        ("t", TypeError, "whole number"),
    ],
)
def test_a_wrong_time_axis_is_named(axis, error, words):
    roles = {"rgb": True, "channel_axis": 1, "axes": (2, 3)}
    assert Layout.of((4, 2, 9, 9, 3), time_axis=-5, **roles).time_axis == 0
    with pytest.raises(error, match=words):
        Layout.of((4, 2, 9, 9, 3), time_axis=axis, **roles)


@pytest.mark.parametrize("sigma", [0.05, 0.2])
def test_in_a_volume_texture_does_no_harm(sigma):
    clean = scenes.solids(48).clean
    parts = decompose(noisy(clean, sigma), axes=(0, 1, 2))
    assert psnr(parts.denoised, clean) > psnr(parts.reconstructed, clean)


def test_in_a_volume_that_changes_fast_texture_still_helps():
    clean = panned(6, 12)
    parts = decompose(noisy(clean, 0.05), axes=(0, 1, 2))
    assert psnr(parts.denoised, clean) > psnr(parts.reconstructed, clean) + 1


def test_the_sample_movie_is_steadier_with_time():
    ((counts, _, _),) = sample_movie()
    found = solve(counts[:6, :64, :64])
    assert np.diff(found.denoised, axis=0).std() < 0.8 * np.diff(found.alone, axis=0).std()
