"""A task gives one result in a script, for a layer and in a batch."""

import json

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from skimage import data

from napari_elastica import Parameters, add_decomposition, decompose, decompose_lazy
from napari_elastica.cli import main
from napari_elastica.job.settings import Settings
from napari_elastica.storage.records import read_record
from napari_elastica.tasks import TASKS

PHOTO = data.coffee()[100:200, 150:300]
NUCLEUS = np.hypot(*np.mgrid[-48:48, -48:48]) < 20


def fields(count):
    """Different cells under one vignette."""
    light = 1 - np.hypot(*np.mgrid[-48:48, -48:48]) ** 2 / 12_000
    places = np.random.default_rng(0).integers(0, 96, (count, 2))
    clean = [(200 + 1000 * np.roll(NUCLEUS, place, (0, 1))) * light for place in places]
    return np.random.default_rng(1).poisson(clean).astype(np.uint16)


def command(*words):
    assert main(["decompose", *map(str, words)]) == 0


@pytest.mark.parametrize("task", TASKS)
def test_every_route_gives_the_same_parts(tmp_path, task):
    is_stack = task in ("shared", "denoise")
    image = fields(8) if is_stack else PHOTO[:32, :48] if task == "paper" else PHOTO
    tifffile.imwrite(tmp_path / "a.tif", image, photometric="minisblack" if is_stack else "rgb")
    command(tmp_path / "a.tif", "-o", tmp_path / "out", "--task", task)
    viewer = ViewerModel()
    layers = add_decomposition(viewer, viewer.add_image(image), task=task)
    eager = decompose(image, rgb=not is_stack, task=task)
    lazy = decompose_lazy(image, rgb=not is_stack, task=task)
    assert any(note.kind == "time" for note in eager.notes) == (task == "denoise")
    for part, layer in zip(TASKS[task].parts, layers, strict=True):
        saved = tifffile.imread(tmp_path / f"out/a_{part}.tif")
        expected, *others = (
            parts.mix(**vars(Settings.of(task).mix)) if part == "mixed" else getattr(parts, part)
            for parts in (eager, lazy)
        )
        for found in (saved, layer.data, *others):
            np.testing.assert_allclose(found, expected, atol=0.02)


def test_any_other_argument_overrules_the_task():
    parts = decompose(PHOTO, rgb=True, task="split", preset="photo", shading="additive")
    expected = decompose(PHOTO, rgb=True, preset="photo")
    np.testing.assert_array_equal(parts.structure, expected.structure)
    parts = decompose(fields(1), Parameters(shading_strength=0.5), task="stripes", stripes=False)
    assert (parts.parameters.shading_strength, parts.parameters.stripe_strength) == (0.5, None)


def test_without_a_task_a_clean_picture_keeps_the_cautious_defaults():
    assert decompose(PHOTO, rgb=True, task="automatic").parameters.smooth_model == "cartoon"
    parts = decompose(PHOTO, rgb=True)
    assert (parts.parameters.smooth_model, parts.shading) == (None, "additive")


def test_the_automatic_task_of_a_settings_file_judges_each_image(tmp_path):
    (tmp_path / "in").mkdir()
    iio.imwrite(tmp_path / "in/photo.png", PHOTO)
    tifffile.imwrite(tmp_path / "in/cell.tif", fields(1)[0])
    (tmp_path / "s.json").write_text(json.dumps({"version": 4, "task": "automatic"}))
    command(tmp_path / "in", "-o", tmp_path / "out", "--settings", tmp_path / "s.json")
    records = [read_record(tmp_path / f"out/{name}_structure.tif") for name in ("photo", "cell")]
    assert [record["parameters"].get("smooth_model") for record in records] == ["cartoon", None]


def test_an_unknown_task_is_refused_with_the_known_ones():
    with pytest.raises(ValueError, match="unknown task 'clean'; choose from automatic, paper"):
        decompose(PHOTO, rgb=True, task="clean")


def test_retouching_saves_a_softer_photo_without_a_setting(tmp_path):
    photo = data.astronaut()[:200, 120:320]
    tifffile.imwrite(tmp_path / "a.tif", photo)
    main(["decompose", str(tmp_path / "a.tif"), "-o", str(tmp_path / "out"), "--task", "retouch"])
    saved = tifffile.imread(tmp_path / "out" / "a_mixed.tif").astype(float)
    softer = decompose(photo, task="retouch", rgb=True).mix(texture=0.4, noise=0.4)
    np.testing.assert_allclose(saved, softer, atol=1)
    assert (saved - photo).std() > 0.5
