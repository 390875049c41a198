"""What ``decompose`` promises about its result, its options and its threads."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from skimage import data

from napari_elastica import Parameters, decompose, scenes
from napari_elastica.parameters import METHODS, PRESETS
from napari_elastica.steps.texture import step
from tests.helpers import ENDLESS, assert_adds_up, assert_same_parts, psnr


@pytest.mark.parametrize("preset", [None, *PRESETS])
def test_parts_add_up_and_their_parameters_repeat_the_run(image, preset):
    parts = decompose(image, preset=preset)
    assert_adds_up(parts, image)
    assert abs(parts.smooth.mean()) < 1e-6
    assert_same_parts(parts, decompose(image, parts.parameters))


def test_parameters_repeat_a_run_with_channels_or_a_given_range(image):
    stack = np.stack([image, 500 * image[::-1]])
    parts = decompose(stack, channel_axis=0)
    assert_same_parts(parts, decompose(stack, parts.parameters, channel_axis=0))
    with pytest.raises(ValueError, match="2 channels"):
        decompose(image, parts.parameters)
    parts = decompose(image, Parameters.paper(max_num_iter=9), data_range=(-1, 3))
    assert_same_parts(parts, decompose(image, parts.parameters))


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((500, 610), {}),
        ((300, 290, 3), {"rgb": True}),
        ((40, 70, 130), {"axes": (0, 1, 2)}),
        ((5, 40, 50), {}),
    ],
)
def test_the_result_does_not_depend_on_the_workers(rng, shape, options):
    image = rng.random(shape) + (np.indices(shape).sum(axis=0) % 60 > 30)
    first, *others = (
        decompose(image, Parameters(max_num_iter=6, polarity=1), workers=n, **options)
        for n in (1, 2, 5)
    )
    for other in others:
        assert_same_parts(first, other)


def test_several_solves_may_run_at_once():
    images = [scenes.globe(360).noisy(seed=seed) for seed in range(3)]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(decompose, images))
    for image, parts in zip(images, together, strict=True):
        assert_same_parts(parts, decompose(image))


@pytest.mark.parametrize("frames", [1, 4])
@pytest.mark.parametrize("method", METHODS)
def test_progress_rises_to_its_total_and_can_cancel(image, frames, method):
    stack, seen = np.stack([image] * frames), []
    decompose(stack, method=method, progress=lambda *step: seen.append(step))
    done, totals = zip(*seen, strict=True)
    assert list(done) == sorted(done)
    assert len(set(done)) > 5
    assert set(totals) == {done[-1]}

    def cancel(done, _):
        if done > 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        decompose(stack, ENDLESS, method=method, progress=cancel)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("elastica")]


def test_the_stopping_rule_ends_a_long_run_early(image):
    ramp = decompose(image).parameters.ramp_num_iter
    assert ramp <= decompose(image, Parameters(max_num_iter=1000)).num_iter < 100
    assert decompose(image, Parameters(max_num_iter=150, tolerance=0)).num_iter == 150
    assert decompose(image, Parameters.paper(tolerance=1e-2)).num_iter < 500


def test_multiplicative_shading_gives_dark_corners_their_contrast_back(rng):
    y, x = np.mgrid[-1:1:160j, -1:1:160j]
    illumination = 0.15 + np.exp(-1.5 * (x**2 + y**2))
    spots = np.hypot((x + 1) % 0.4 - 0.2, (y + 1) % 0.4 - 0.2) < 0.07
    image = 1000 * illumination * (1 - 0.5 * spots) + rng.normal(0, 5, x.shape)

    def corner_against_centre(structure):
        boxes = np.s_[:32, :32], np.s_[64:96, 64:96]
        corner, centre = (
            structure[b][~spots[b]].mean() - structure[b][spots[b]].mean() for b in boxes
        )
        return corner / centre

    parts = decompose(image, shading="multiplicative")
    assert corner_against_centre(decompose(image).structure) < 0.4
    assert corner_against_centre(parts.structure) == pytest.approx(1, abs=0.2)
    assert parts.smooth.mean() == pytest.approx(1, abs=1e-5)
    np.testing.assert_allclose(parts.structure * parts.smooth + parts.oscillatory, image, atol=0.01)


@pytest.mark.parametrize("shift", [0, -0.2, -0.5, -5])
def test_multiplicative_shading_is_safe_at_zero_and_below(image, shift):
    image = image + shift
    image[:10] = 0
    parts = decompose(image, shading="multiplicative")
    assert parts.smooth.min() > 0
    assert parts.oscillatory.std() < 0.2
    np.testing.assert_allclose(parts.structure * parts.smooth + parts.oscillatory, image, atol=1e-4)


def test_coupled_colour_beats_channel_by_channel(rng):
    clean = data.chelsea()[40:200, 100:300] / 255
    noisy = clean + rng.normal(0, 25 / 255, clean.shape)
    coupled, apart = decompose(noisy, rgb=True), decompose(noisy, channel_axis=-1)
    assert psnr(coupled.reconstructed, clean) > psnr(apart.reconstructed, clean) + 1


def test_a_volume_beats_plane_by_plane():
    scene = scenes.solids(48)
    noisy = scene.noisy(30)
    whole, planes = decompose(noisy, axes=(0, 1, 2)), decompose(noisy)
    assert psnr(whole.reconstructed, scene.clean) > psnr(planes.reconstructed, scene.clean) + 2


def test_spacing_follows_its_axes_and_loosens_distant_planes():
    noisy = scenes.solids(24).noisy(30)
    even, thick = (decompose(noisy, axes=(0, 1, 2), spacing=(z, 1, 1)) for z in (1, 6))
    assert_same_parts(thick, decompose(noisy, axes=(2, 0, 1), spacing=(0.5, 3, 0.5)))
    assert (
        np.diff(thick.reconstructed, axis=0).std()
        > 1.05 * np.diff(even.reconstructed, axis=0).std()
    )


def test_texture_is_told_from_noise(rng):
    clean = scenes.cross(160).clean + 0.05 * np.sin(1.3 * np.arange(160))
    noisy = clean + rng.normal(0, 0.05, clean.shape)
    parts = decompose(noisy, Parameters(noise_level=0.05), preset="shapes")
    assert psnr(parts.denoised, clean) > psnr(parts.reconstructed, clean) + 4
    assert parts.noise.std() == pytest.approx(0.05, rel=0.12)
    np.testing.assert_allclose(parts.texture + parts.noise, parts.oscillatory, atol=1e-6)
    np.testing.assert_allclose(parts.reconstructed + parts.texture, parts.denoised, atol=1e-6)


def test_texture_costs_nothing_until_it_is_used_and_survives_pickling(image, monkeypatch):
    calls = []
    find = step.texture_of
    monkeypatch.setattr(step, "texture_of", lambda *strip: calls.append(1) or find(*strip))
    parts = decompose(image)
    copy = pickle.loads(pickle.dumps(parts))
    assert not calls
    assert parts.noise.shape == parts.denoised.shape == image.shape
    assert len(calls) == 1
    np.testing.assert_array_equal(copy.texture, parts.texture)


def test_a_weight_overrules_its_control(image):
    chosen = decompose(image).parameters
    parts = decompose(image, replace(chosen, alpha_w=5.0))
    assert parts.parameters.shading_size == pytest.approx(2 * np.pi * np.sqrt(10 * chosen.tau))
    size = parts.parameters.shading_size
    same = decompose(image, replace(chosen, shading_size=size, draft_size=size))
    assert_same_parts(parts, same, atol=1e-5)


def test_the_papers_scheme_keeps_the_results_of_the_first_release():
    image, published = data.astronaut()[::8, ::8], Parameters.paper(max_num_iter=3)
    parts = decompose(image, published, rgb=True, shading="multiplicative")
    found = parts.parameters.noise_level, parts.smooth.std(), parts.oscillatory.std()
    assert found == pytest.approx((24.393, 0.309283, 40.0581), rel=1e-3)
