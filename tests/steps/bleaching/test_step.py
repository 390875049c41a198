"""Bleaching goes to the smooth part, and alike by every route."""

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from scipy import ndimage

from napari_elastica import Parameters, Shading, add_decomposition, decompose, decompose_lazy
from napari_elastica.api import make_plan
from napari_elastica.blocks import region
from napari_elastica.cli import main
from napari_elastica.files.settings import load_settings, save_settings
from napari_elastica.job.layout import Layout
from napari_elastica.job.settings import Settings
from napari_elastica.models.problem import drain
from napari_elastica.storage.records import read_record
from tests.drawing import vignette
from tests.steps.bleaching.movies import FADING, FRAMES, OFFSET, SIDE, movie, specimen

QUICK = Parameters(max_num_iter=3)
SHORT = movie("move")[::4]
DARK = specimen("light up").max(axis=0) < 30.1


def contrast(frames, where):
    return frames[:, where].mean(axis=1) - frames[:, DARK].mean(axis=1)


@pytest.mark.parametrize("shading", ["additive", "multiplicative"])
def test_the_specimen_is_steady_but_for_a_cell_that_lights_up(shading):
    frames, truth = movie("light up"), specimen("light up")
    parts = decompose(frames, bleach_axis=0, shading=shading)
    rising = truth[-1] > 1150
    steady = (truth[0] > 200) & (truth[0] == truth[-1])
    for part in (parts.corrected, parts.structure, parts.foreground, parts.denoised):
        assert np.ptp(contrast(part, steady)) < 0.04 * contrast(part, steady).mean()
        before, after = np.split(contrast(part, rising), 2)
        assert after.mean() / before.mean() == pytest.approx(3, abs=0.1)
        assert np.ptp(part[:, DARK].mean(axis=1)) < 3
    assert parts.corrected[:, DARK].mean() == pytest.approx(OFFSET + 30, abs=2)
    assert not parts.warnings
    join = np.add if shading == "additive" else np.multiply
    np.testing.assert_allclose(join(parts.structure, parts.smooth), parts.reconstructed, atol=0.01)
    np.testing.assert_allclose(parts.reconstructed + parts.oscillatory, frames, atol=0.01)


@pytest.mark.parametrize(
    "options",
    [{"time_axis": 0}, {"stripes": True}, {"shading": Shading(vignette((SIDE, SIDE)), OFFSET)}],
)
def test_it_combines_with_other_options_whole_and_lazy(options):
    whole = decompose(SHORT, QUICK, bleach_axis=0, **options)
    lazy = decompose_lazy(SHORT, parameters=QUICK, bleach_axis=0, **options)
    assert whole.corrected[-1].mean() / whole.corrected[0].mean() == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(whole.mix(), SHORT, atol=0.01)
    for name in ("structure", "smooth", "corrected", "denoised"):
        np.testing.assert_allclose(getattr(lazy, name), getattr(whole, name), atol=0.02)


def test_tiles_and_previews_match_the_whole(monkeypatch):
    flat = Parameters(max_num_iter=3, shading_strength=0)
    whole = decompose(SHORT, flat, bleach_axis=0).corrected
    tiled = decompose_lazy(SHORT, 48, parameters=flat, bleach_axis=0).corrected
    np.testing.assert_allclose(tiled, whole, atol=0.01)
    layout = Layout.of(SHORT.shape, bleach_axis=0)
    plan = make_plan(SHORT, layout, Settings(flat, bleach=True), None, None)
    for budget, side in ((10**6, SIDE), (2000, 40), (2000, SIDE)):
        monkeypatch.setattr(region, "_BUDGET", budget)
        box = (slice(0, side),) * 2
        shown = drain(region.solve_region(SHORT, plan, layout.index_at((4, 0, 0)), box, 1))
        assert shown.parts.corrected.mean() == pytest.approx(whole[shown.index].mean(), rel=0.02)


@pytest.mark.parametrize("axes", [None, (0, 1, 2)])
def test_a_stack_that_fades_with_depth(rng, axes):
    centres = rng.random((36, 160, 160)) < 4e-4
    cells = ndimage.distance_transform_edt(~centres, (1.5, 1, 1))[6:-6] < 5
    fading = np.exp(-np.arange(24) / 20)[:, None, None]
    stack = OFFSET + rng.poisson((20 + 400 * ndimage.gaussian_filter(1.0 * cells, 0.7)) * fading)
    found = decompose(stack, QUICK, bleach_axis=0, axes=axes).corrected
    top, bottom = (found[z][cells[z]].mean() - OFFSET for z in (np.s_[:6], np.s_[-6:]))
    assert bottom / top == pytest.approx(1, abs=0.06)


def test_each_channel_has_its_own_curve_along_any_axis():
    channels = np.stack([movie(), movie(fading=1)])[:, ::3]
    parts = decompose(np.moveaxis(channels, 1, -1), QUICK, channel_axis=0, bleach_axis=-1)
    fading, steady = (channel.bleach_gains for channel in parts.parameters.channels)
    np.testing.assert_allclose(fading, FADING[::3], atol=0.02)
    np.testing.assert_allclose(steady, 1, atol=0.02)


def test_alpha_and_masked_pixels_keep_their_values():
    colours = np.stack([SHORT, SHORT, SHORT, 0 * SHORT + 200], axis=-1)
    mask = np.indices((SIDE, SIDE))[0] > 9
    found = decompose(colours, QUICK, rgb=True, bleach_axis=0, mask=mask).corrected
    assert (found[..., 3] == 200).all()
    np.testing.assert_array_equal(found[:, ~mask], colours[:, ~mask])
    assert found[-1, mask].mean() > 1.1 * colours[-1, mask].mean()


def test_the_parameters_repeat_the_run_and_count_only_with_the_option():
    parts = decompose(SHORT, QUICK, bleach_axis=0)
    again = decompose(SHORT, parts.parameters, bleach_axis=0)
    np.testing.assert_allclose(again.structure, parts.structure, atol=1e-3)
    assert decompose(SHORT, parts.parameters).corrected[-1].mean() < 1.01 * SHORT[-1].mean()
    with pytest.raises(ValueError, match="6 values, but the image has 5 frames"):
        decompose(SHORT[1:], parts.parameters, bleach_axis=0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bleach_axis": 3}, "only 3 axes"),
        ({"bleach_axis": True}, "whole numbers"),
        ({"bleach_axis": 0, "channel_axis": 0}, "holds the channels"),
        ({"bleach_axis": 1, "axes": (1, 2)}, "one of the plane's"),
    ],
)
def test_a_bad_axis_is_named(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        decompose(SHORT, **options)


@pytest.mark.parametrize("axes", ["TYX", "ZYX"])
def test_files_and_layers_give_what_the_function_gives(tmp_path, capsys, axes):
    expected = decompose(SHORT, task="measure", bleach_axis=0)
    tifffile.imwrite(tmp_path / "a.tif", SHORT, imagej=True, metadata={"axes": axes})
    words = ["decompose", str(tmp_path / "a.tif"), "-o", str(tmp_path / "out")]
    assert main([*words, "--task", "measure", "--bleach"]) == 0
    assert "Evened out bleaching" in capsys.readouterr().out
    saved = tmp_path / "out" / "a_corrected.tif"
    np.testing.assert_allclose(tifffile.imread(saved), expected.corrected, atol=0.01)
    curve = read_record(saved)["parameters"]["bleach_gains"]
    assert curve == list(expected.parameters.bleach_gains)
    save_settings(tmp_path / "s.json", Settings.of("measure", bleach=True))
    assert load_settings(tmp_path / "s.json").bleach
    assert main([*words, "--settings", str(tmp_path / "s.json")]) == 0
    assert "1 skipped" in capsys.readouterr().out
    viewer = ViewerModel()
    (layer,) = add_decomposition(viewer, viewer.add_image(SHORT), task="measure", bleach_axis=0)
    np.testing.assert_allclose(layer.data, expected.corrected, atol=0.01)


def test_a_movie_of_volumes_has_one_gain_for_each_time():
    volumes = np.stack([movie(), movie()[:, ::-1]], axis=1)[: FRAMES // 2]
    parts = decompose_lazy(volumes, bleach_axis=0, axes=(1, 2, 3))
    np.testing.assert_allclose(parts.parameters.bleach_gains, FADING[: FRAMES // 2], atol=0.03)
