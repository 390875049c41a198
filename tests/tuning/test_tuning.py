"""The noise estimate, the automatic choices and the controls."""

import json
import re

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from benchmarks.fit import __main__ as command
from benchmarks.fit import cases
from napari_elastica import Parameters, decompose, scenes
from napari_elastica.job.layout import Layout
from napari_elastica.job.sampling import sample_channels
from napari_elastica.tuning.choosing import choose
from napari_elastica.tuning.conversions import paper_weights
from napari_elastica.tuning.noise_notes import noise_notes
from napari_elastica.tuning.recipes import RECIPES, RecipeTable
from tests.helpers import psnr, psnr_up_to_a_constant

SCENE = scenes.ellipses(200)


def chosen(image, **options):
    return decompose(image, Parameters(max_num_iter=1), **options).parameters


@pytest.mark.parametrize("sigma", [8, 20, 50])
@pytest.mark.parametrize(
    "clean", [255 * SCENE.clean, data.camera()[::2, ::2]], ids=["drawn", "photo"]
)
def test_white_noise_is_measured(rng, clean, sigma):
    found = chosen(clean + rng.normal(0, sigma, clean.shape))
    assert found.noise_level == pytest.approx(sigma, rel=0.15)


def test_photon_noise_is_removed_in_the_dark_and_in_the_light(rng):
    clean = 10 + 400 * SCENE.clean**2
    counts = rng.poisson(clean)
    parts = decompose(counts)
    brightness, factors = np.transpose(parts.parameters.noise_profile)
    np.testing.assert_allclose(
        parts.parameters.noise_level * factors[1:], brightness[1:] ** 0.5, rtol=0.2
    )
    even = decompose(counts, Parameters(noise_profile=()))
    for where in (clean > 200, clean < 40):
        error = np.std((parts.reconstructed - clean)[where])
        assert error < 0.6 * np.sqrt(clean[where].mean())
    assert psnr(parts.reconstructed, clean) > psnr(even.reconstructed, clean)


def test_correlated_noise_is_not_underrated(rng):
    noisy = SCENE.clean + ndimage.gaussian_filter(rng.normal(0, 0.06, SCENE.clean.shape), 0.8)
    assert psnr(decompose(noisy).reconstructed, SCENE.clean) > psnr(noisy, SCENE.clean) + 5


def test_coarse_quantisation_is_not_taken_for_edges(rng):
    clean = 24 * SCENE.clean
    parts = decompose(np.rint(clean + rng.normal(0, 0.2, clean.shape)).astype(np.uint8))
    assert (parts.reconstructed - clean).std() < 0.17  # rounding and noise make 0.35


def test_a_clean_drawing_keeps_its_edges():
    scene = scenes.cross(160)
    parts = decompose(scene.clean)
    assert psnr(parts.reconstructed, scene.clean) > 48
    assert psnr_up_to_a_constant(parts.structure, scene.shapes) > 33
    assert chosen(scene.shapes).noise_level == 0


@pytest.mark.parametrize("name", ["cross", "ellipses", "globe", "square_ring"])
def test_defaults_find_the_parts_of_drawn_scenes(name):
    scene = getattr(scenes, name)()
    parts = decompose(scene.noisy(20))
    assert psnr(parts.reconstructed, scene.clean) > 36
    assert psnr_up_to_a_constant(parts.structure, scene.shapes) > 30


@pytest.mark.parametrize(
    "name", ["noise_level", "weakest_edge", "roundness", "shading_size", "alpha_0", "tau"]
)
def test_what_is_set_stays_and_the_rest_is_chosen(image, name):
    found = decompose(image, Parameters(**{name: 0.123})).parameters
    assert getattr(found, name) == 0.123
    assert None not in (found.noise_level, found.weakest_edge, found.roundness, found.shading_size)


def test_weakest_edge_separates_faint_steps_from_strong_ones(rng):
    x = np.arange(160)
    image = 0.1 * (x > 50) + 0.6 * (x > 110) + rng.normal(0, 0.01, (64, 160))

    def steps(edge):
        profile = decompose(image, Parameters(weakest_edge=edge), preset="shapes").structure.mean(0)
        return np.diff(profile)[[50, 110]]

    np.testing.assert_allclose(steps(0.03), [0.1, 0.6], atol=0.02)
    np.testing.assert_allclose(steps(0.25), [0, 0.6], atol=0.05)


def test_roundness_straightens_level_lines(rng):
    image = data.camera()[100:260, 200:360] + rng.normal(0, 15, (160, 160))

    def bending(roundness):
        slope = np.array(np.gradient(decompose(image, Parameters(roundness=roundness)).structure))
        length = np.hypot(*slope) + 1e-6
        curvature = sum(np.gradient(slope[axis] / length, axis=axis) for axis in (0, 1))
        return np.mean(curvature**2 * length)

    assert bending(30) < 0.6 * bending(0)


@pytest.mark.parametrize(("sigma", "alpha_n"), [(10, 10), (40, 1e-2), (80, 1e-4)])
def test_the_papers_rule_fills_its_schedule(sigma, alpha_n):
    open_weights = Parameters(schedule="paper", max_num_iter=1)
    found = decompose(SCENE.noisy(sigma), open_weights, data_range=(0, 1)).parameters
    assert paper_weights(found) == {"alpha_0": 2e-3, "alpha_curv": 0.1, "alpha_w": 50}
    assert (found.alpha_n, found.tau, found.gamma_2, found.softness) == (alpha_n, 0.1, 0.01, 0)


def test_the_image_chooses_its_kind_of_recipe(rng):
    def kind(case):
        return max(case.measurements.shares, key=case.measurements.shares.get)

    photo = data.camera()[200:456, 150:406] / 255
    cells = cases.specimen(rng, (200, 200))
    assert kind(cases.Case(SCENE.noisy(20), None)) == "flat"
    assert kind(cases.Case(rng.normal(photo, 0.06), None)) == "detailed"
    assert kind(cases.Case(rng.poisson(60 * cells), None)) == "soft"


def test_more_noise_is_smoothed_further_whether_measured_or_given(rng):
    cells = cases.specimen(rng, (128, 128))
    quiet, loud = (rng.normal(cells, sigma) for sigma in (0.01, 0.15))
    told = decompose(quiet, Parameters(noise_level=0.15), preset="fluorescence").parameters
    least, most = (chosen(image, preset="fluorescence").edge_blur for image in (quiet, loud))
    assert most > 1.5 * least
    assert told.edge_blur == pytest.approx(most, rel=0.25)


def test_the_fit_command_mends_a_spoilt_recipe(tmp_path, monkeypatch, capsys):
    folder = tmp_path / "pictures"
    folder.mkdir()
    for name, image in (("a_truth", SCENE.clean), ("a_image", SCENE.noisy()), ("b", SCENE.clean)):
        iio.imwrite(folder / f"{name}.png", (255 * image[:64, :64].clip(0, 1)).astype(np.uint8))
    spoilt = {"weakest_edge": 1.0, "alpha_n": 5.0, "tau": 2.0}
    monkeypatch.setattr(command, "RECIPES", RecipeTable({**RECIPES.sections, "detailed": spoilt}))
    options = ["--section", "detailed", "--cases", "2", "--rounds", "6"]
    command.main([str(folder), *options, "--output", str(tmp_path / "new.json")])
    sections = json.loads((tmp_path / "new.json").read_text())["sections"]
    assert sections.pop("detailed")["tau"] < 1
    assert sections == {name: one for name, one in RECIPES.sections.items() if name != "detailed"}
    *_, before, after, _, _, _ = capsys.readouterr().out.strip().split("|")
    assert float(after) > float(before) + 0.5


@pytest.mark.parametrize(
    ("sigma", "blur", "level"),
    [
        (0.08, 0, 0.08024528),
        (0.05, 0.42, 0.03691658),
        (0.05, 0.8, 0.02941663),
        (0.3, 0.8, 0.06389303),
    ],
)
def test_the_papers_noise_level_stays_as_released(sigma, blur, level):
    noise = np.random.default_rng(0).normal(0, sigma, SCENE.clean.shape)
    image = SCENE.clean + ndimage.gaussian_filter(noise, blur)
    found = decompose(image, Parameters.paper(max_num_iter=1)).parameters
    assert found.noise_level == pytest.approx(level, rel=1e-5)


def notes(image, given=Parameters(), preset=None):  # noqa: B008 - it is frozen
    measurements = sample_channels(image, Layout.of(image.shape))[0].measurements
    found = choose(given, measurements, preset, "elastica", is_volume=False)
    measured = set(vars(measurements))
    text = " ".join(noise_notes(given, found, measurements))
    assert set(vars(measurements)) == measured
    return text


def test_notes_name_white_noise_and_nothing_else(rng):
    text = notes(rng.normal(30000 * SCENE.clean, 2200))
    assert re.fullmatch(r"The noise level is 2[12]\d0\. Smoothed so as to keep flat shapes\.", text)


def test_notes_give_the_evidence_for_each_choice(rng):
    clean, white = SCENE.clean, rng.normal(0, 0.05, SCENE.clean.shape)
    for image, words in (
        (rng.poisson(10 + 400 * clean), "grows with brightness"),
        (clean + ndimage.gaussian_filter(white, 0.7), "grains wider than a pixel"),
        ((SCENE.shapes - SCENE.shapes.min() + 0.02 + white).clip(0), "was clipped at"),
        (clean + white + rng.normal(0, 0.05, 200), "between columns"),
        (ndimage.gaussian_filter(white, 1.5), "looks like texture"),
        (rng.normal(white, 0.02, (3, 200, 200)), "next plane shows"),
        (SCENE.shapes, "No noise found"),
    ):
        assert words in notes(image)
        assert words not in notes(clean + white)


def test_notes_say_what_the_user_set_and_claim_no_trial_that_did_not_run():
    text = notes(SCENE.noisy(), Parameters(noise_level=0.25), "photo")
    assert text == "The noise level was set to 0.25."
    assert "trial" not in notes(SCENE.noisy(), Parameters.paper())
