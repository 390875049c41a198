"""The preset haze: what it removes and keeps, in planes, stacks, movies and tiles."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from benchmarks.haze import counts, focus_series, likeness, top_hat, widefield
from napari_elastica import Parameters, decompose, decompose_lazy
from napari_elastica.api import make_plan
from napari_elastica.blocks import region
from napari_elastica.cli import main
from napari_elastica.job.layout import Layout
from napari_elastica.job.settings import Settings
from napari_elastica.models.binning import binned
from napari_elastica.models.problem import drain
from napari_elastica.notes import NOTHING_REMOVED
from napari_elastica.storage.records import read_record
from napari_elastica.viewer.hazy_sample import layer_of_cells

SECTION = layer_of_cells(np.random.default_rng(2), (250, 260))
THIN, THICK = (counts(widefield(SECTION, 1.5, fog)) for fog in (0.5, 5))
Y, X = np.indices(SECTION.shape)
RADIUS = np.hypot(Y - 120, X - 125)
DISC = ndimage.gaussian_filter(1.0 * (RADIUS < 35), 1)
CELLS = ndimage.label(np.hypot(Y % 62 - 31, X % 65 - 32) < 12)[0]
EVEN = counts(ndimage.gaussian_filter(1.0 * (CELLS > 0), 1))
LIGHT, LAYERS = focus_series({5: SECTION[:120, :130], 12: SECTION[:130, -120:].T}, 18)
IN_3D = {"axes": (0, 1, 2), "spacing": (3, 1, 1)}


def clear(image, amount=None, **options):
    return decompose(image, Parameters(haze_amount=amount), task="haze", **options)


def kinds(parts):
    return [note.kind for note in parts.notes]


@pytest.mark.parametrize("image", [THIN, THICK], ids=["thin", "thick"])
def test_structure_is_closer_to_the_section_than_any_top_hat(image):
    parts = clear(image)
    rival = max(likeness(top_hat(image, size), SECTION) for size in (15, 31, 61))
    assert likeness(parts.structure, SECTION) > max(rival, likeness(image, SECTION)) + 1
    np.testing.assert_allclose(parts.structure + parts.smooth + parts.oscillatory, image, atol=0.01)
    assert np.ptp(parts.foreground - parts.corrected) < 0.01
    assert parts.notes[0].startswith("Removed haze down to")


def test_an_image_without_haze_is_left_alone_and_the_first_note_says_so():
    parts = clear(counts(DISC))
    assert np.ptp(parts.smooth) < 5
    assert parts.foreground[RADIUS < 30].mean() == pytest.approx(500, abs=5)
    assert parts.foreground[RADIUS > 45].mean() == pytest.approx(0, abs=1)
    assert kinds(parts)[0] == NOTHING_REMOVED


@pytest.mark.parametrize("glow", [0, 1.5])
def test_a_wide_object_stays_filled_and_has_no_moat(glow):
    fog = 0.8 * np.exp(-((Y - 60) ** 2 + (X - 80) ** 2) / 2e4)
    found = clear(counts(widefield(DISC, glow, 0) + fog)).foreground
    rim = found[(RADIUS > 26) & (RADIUS < 31)].mean()
    assert found[RADIUS < 12].mean() == pytest.approx(rim, rel=0.2)
    rings = ndimage.mean(found, RADIUS.astype(int), range(41, 100))
    assert np.abs(rings).max() < 0.06 * rim


def test_foreground_is_proportional_to_the_specimen():
    brightness = np.random.default_rng(0).uniform(0.25, 1, CELLS.max())
    section = ndimage.gaussian_filter(np.r_[0, brightness][CELLS], 1)
    found = clear(counts(widefield(section, 1.5, 2))).foreground
    gains = ndimage.mean(found, CELLS, range(1, CELLS.max() + 1)) / brightness
    assert gains.std() < 0.15 * gains.mean()


def test_noise_in_fog_does_not_turn_into_specks():
    empty = ndimage.maximum_filter(SECTION, 15) < 0.01
    before, after = (a - ndimage.median_filter(a, 9) for a in (1.0 * THICK, clear(THICK).structure))
    assert after[empty].max() < before[empty].max() / 2


def test_the_amount_goes_gradually_from_none_to_strong():
    kept = [clear(THICK, amount).foreground.mean() for amount in np.arange(0, 2.1, 0.25)]
    steps = -np.diff(kept)
    assert 0 < steps.min() <= steps.max() < 0.3 * kept[0]
    assert np.ptp(clear(THICK, 0).smooth) < 1e-3
    assert np.ptp(clear(counts(SECTION), 2).smooth) > 50  # even where none was measured


def test_more_haze_changes_the_result_without_a_jump():
    lights = (widefield(SECTION, share, share) for share in np.arange(0, 1, 0.1))
    removed = [clear(counts(light)).smooth.std() for light in lights]
    assert np.abs(np.diff(removed)).max() < 0.25 * removed[-1]


@pytest.mark.parametrize(("gain", "offset"), [(1e-3, 0), (40, -9000), (-1, 5000)])
def test_the_units_do_not_matter_and_a_polarity_turns_the_image_over(gain, offset):
    given = Parameters(polarity=np.sign(gain))
    found = decompose(THICK * float(gain) + offset, given, task="haze").foreground / gain
    assert np.std(found - clear(THICK).foreground) < 2


def test_finer_pixels_give_a_larger_size():
    light = widefield(SECTION, 1.5, 2)[:130, :130]
    coarse, fine = (clear(counts(ndimage.zoom(light, k).clip(0))).parameters for k in (1, 3))
    assert fine.haze_size > 1.3 * coarse.haze_size


def test_the_chosen_parameters_repeat_the_run_and_its_note():
    first = clear(counts(LIGHT), **IN_3D)
    again = decompose(counts(LIGHT), first.parameters, workers=1, **IN_3D)
    np.testing.assert_array_equal(again.structure, first.structure)
    assert again.notes[:2] == first.notes[:2]


def test_a_widefield_stack_gains_from_its_other_planes_and_a_note_offers_that():
    planes, volume = clear(counts(LIGHT)), clear(counts(LIGHT), **IN_3D)
    assert likeness(volume.structure, LAYERS) > likeness(planes.foreground, LAYERS) + 2
    assert "z-stack" in kinds(planes)
    assert "z-stack" not in kinds(volume)


def test_a_confocal_stack_keeps_its_planes():
    parts = clear(counts(LAYERS), **IN_3D)
    assert likeness(parts.structure, LAYERS) > 15
    assert "z-stack" not in kinds(clear(counts(LAYERS)))


@pytest.mark.parametrize("time_axis", [None, 0])
def test_a_movie_does_not_flicker(time_axis):
    light = widefield(SECTION, 1.5, 5)[:128, :128]
    parts = clear(np.stack([counts(light, seed) for seed in range(6)]), time_axis=time_axis)
    brightness = parts.foreground[:, SECTION[:128, :128] > 0.4].mean(axis=1)
    assert brightness.std() < 0.02 * brightness.mean()
    assert "z-stack" not in kinds(parts)


def test_each_channel_has_its_own_haze_and_colours_are_cleared_alike():
    both = clear(np.stack([THICK, counts(DISC)]), channel_axis=0)
    np.testing.assert_allclose(both.structure[0], clear(THICK).structure, atol=0.01)
    assert [note.channel for note in both.notes if note.kind == NOTHING_REMOVED] == [1]
    colours = clear(np.dstack([THICK, THICK // 2, 0 * THICK]), rgb=True).foreground
    for colour in (0, 1):
        assert likeness(colours[..., colour], SECTION) > likeness(THICK, SECTION) + 3
    assert np.abs(colours[..., 2]).mean() < 0.01 * colours.max()


@pytest.mark.parametrize("is_masked", [False, True])
def test_pixels_that_are_left_out_do_not_disturb_the_rest(is_masked):
    hole = (abs(Y - 100) < 30) & (abs(X - 120) < 20)
    image = np.where(hole, 60_000 if is_masked else np.nan, THICK)
    found, whole = clear(image, mask=~hole if is_masked else None), clear(THICK)
    np.testing.assert_array_equal(found.structure[hole], image[hole])
    assert likeness(found.foreground[~hole], whole.foreground[~hole]) > 18


@pytest.mark.parametrize(
    ("image", "tile", "options"), [(THICK, 75, {}), (counts(LIGHT), (18, 45, 130), IN_3D)]
)
def test_tiles_agree_with_the_whole(image, tile, options):
    whole, tiled = clear(image, **options), decompose_lazy(image, task="haze", tile=tile, **options)
    contrast = np.ptp(whole.structure)
    assert np.abs(np.asarray(tiled.foreground) - whole.foreground).max() < 0.01 * contrast
    assert np.abs(np.asarray(tiled.structure) - whole.structure).max() < 0.02 * contrast


@pytest.mark.parametrize("shape", [(2, 2), (3, 41), (1, 9, 9), (2, 3, 3), (7, 2, 30)])
@pytest.mark.parametrize("contrast", [0, 1])
def test_tiny_and_constant_images_give_finite_parts(shape, contrast):
    image = 5 + contrast * np.random.default_rng(0).random(shape)
    parts = clear(image, 2, axes=[axis for axis, length in enumerate(shape) if length > 1])
    np.testing.assert_allclose(parts.structure + parts.smooth + parts.oscillatory, image, atol=1e-4)


def test_a_channel_without_any_pixel_does_not_stop_the_others():
    stack = np.stack([counts(LIGHT), np.full(LIGHT.shape, np.nan)])
    parts = clear(stack, channel_axis=0, axes=(1, 2, 3))
    assert np.isfinite(parts.structure[0]).all()
    assert np.isnan(parts.structure[1]).all()


def test_the_automatic_task_offers_it_only_where_there_is_haze():
    def notes(image, **options):
        return {note.kind: note for note in decompose(image, **options).notes}

    assert notes(THICK, task="automatic")["haze"].remedy.task == "haze"
    assert "haze" not in notes(THICK)
    assert notes(EVEN, task="automatic").keys() & {"haze", NOTHING_REMOVED} == {NOTHING_REMOVED}
    assert not notes(EVEN + 2 * X, task="automatic").keys() & {"haze", NOTHING_REMOVED}


@pytest.mark.parametrize("profile", [(1, 2), (-1, 0, 0, 0, 0, 0)])
def test_a_wrong_profile_is_refused(profile):
    with pytest.raises(ValueError, match="haze_profile must be six numbers"):
        Parameters(haze_profile=profile)


def test_the_preview_of_a_region_agrees_with_the_run(monkeypatch):
    monkeypatch.setattr(region, "_BUDGET", 10_000)
    image = np.tile(THICK, (2, 2))
    plan = make_plan(image, Layout.of(image.shape), Settings.of("haze"), None, None)
    box = np.s_[301:381, 291:371]
    shown = drain(region.solve_region(image, plan, plan.layout.index({}), box, 1)).parts
    whole = clear(image).structure
    assert np.abs(shown.structure - whole[box]).max() < 0.02 * np.ptp(whole)
    # Zoomed out, it is solved at half of the resolution.
    monkeypatch.setattr(region, "_BUDGET", 100_000)
    box = np.s_[0:500, 0:520]
    shown = drain(region.solve_region(image, plan, plan.layout.index({}), box, 1)).parts
    assert likeness(shown.structure, binned(whole, (2, 2))) > 12


@pytest.mark.parametrize("options", [{"stripes": True}, {"shading": "multiplicative"}])
def test_it_works_with_other_options(options):
    parts = clear(THICK, **options)
    assert likeness(parts.structure, SECTION) > likeness(THICK, SECTION) + 1


def test_a_folder_with_a_shared_shading_is_cleared_and_recorded(tmp_path):
    (tmp_path / "in").mkdir()
    for k in range(8):
        tifffile.imwrite(tmp_path / f"in/{k}.tif", np.roll(THICK, 37 * k, (0, 1))[:128, :128])
    words = [tmp_path / "in", "-o", tmp_path / "out", "--task", "haze", "--shading", "shared"]
    assert main(["decompose", *map(str, words)]) == 0
    found = tifffile.imread(tmp_path / "out/0_foreground.tif")
    section = SECTION[:128, :128]
    assert likeness(found, section) > likeness(THICK[:128, :128], section) + 1
    stored = read_record(tmp_path / "out/0_foreground.tif")["parameters"]
    assert len(Parameters(**stored).haze_profile) == 6
