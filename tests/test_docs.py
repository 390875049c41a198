"""The manual's code runs, and its links and tables match the package."""

import inspect
import json
import re
from dataclasses import fields
from pathlib import Path

import napari
import numpy as np
import pytest
from napari.components import ViewerModel
from skimage import data, filters

import napari_elastica
from benchmarks.paper.__main__ import EXPERIMENTS
from benchmarks.paper.lab import Lab
from docs.screenshots import DOCS, TASKS, Reader, guide_scripts
from napari_elastica import Parameters, add_decomposition, decompose, decompose_lazy
from napari_elastica.files.settings import RECORD_KEY, decode
from napari_elastica.job.settings import Settings
from napari_elastica.viewer import samples


def code(page, language):
    text = (DOCS / page).read_text("utf-8")
    return re.findall(f"```{language}\n(.*?)```", text, re.DOTALL)


def test_the_guides_threshold_beats_one_on_the_vignetted_image():
    viewer = ViewerModel()
    ((image, options, _),) = samples.vignetted()
    add_decomposition(viewer, viewer.add_image(image, **options), shading="auto")
    exec(guide_scripts()[0], {"viewer": viewer})
    even = data.immunohistochemistry()[..., 2]
    truth, plain = (one < filters.threshold_otsu(one) for one in (even, image))
    assert (viewer.layers["stained"].data == truth).mean() > (plain == truth).mean()


def test_the_guides_tasks_work_in_order_in_one_window(qtbot, tmp_path, notices, monkeypatch):
    monkeypatch.setattr("napari_elastica.viewer.simulated_samples._FRAMES", 9)
    headings = re.findall("^## (.*)", (DOCS / "guide.md").read_text("utf-8"), re.MULTILINE)
    assert [f"{one}." for one in headings[: len(TASKS)]] == [task.__doc__ for task in TASKS]
    reader, made = Reader(tmp_path, pause=0), {}
    try:
        for task in TASKS:
            before = set(reader.viewer.layers)
            task(reader, lambda _: None)
            reader.settle()
            new = [layer for layer in reader.viewer.layers if layer not in before]
            made[task.__name__] = {layer.name.partition(" ")[2] for layer in new} - {""}
            assert not [one.text for one in reader.widget.messages.messages if one.is_warning]
        assert reader.viewer.layers["movie denoised"].metadata[RECORD_KEY]["settings"]["time"]
        last = reader.viewer.layers["tiles corrected"].metadata[RECORD_KEY]["settings"]
    finally:
        reader.viewer.close()
    assert decode(last) == Settings.of("shared")
    assert made["overview"] == {"structure", "smooth", "oscillatory", "mixed"}
    assert (made["channels"], made["stripes"]) == ({"corrected"}, {"corrected", "stripes"})
    assert len((tmp_path / "nuclei.csv").read_text("utf-8").splitlines()) == 1 + 20
    assert (tmp_path / "astronaut.jpg").exists()
    assert not notices


def test_the_guides_session(qtbot):
    scope = {}
    exec(guide_scripts()[2], scope)
    names = [layer.name for layer in scope["viewer"].layers]
    napari.current_viewer().close()
    assert names == ["page", "page structure", "page smooth", "flat coins"]


def test_the_readmes_example():
    scope = {}
    exec(code("../README.md", "python")[0], scope)
    assert scope["parts"].structure.shape == data.coins().shape


def test_the_example_settings_are_valid():
    assert decode(json.loads(code("files.md", "json")[0])).parameters.shading_size == 120


def test_the_reference_names_every_field_and_argument():
    text = (DOCS / "api.md").read_text("utf-8")
    names = {field.name for field in fields(Parameters)}
    names |= set(napari_elastica.__all__)
    for function in (decompose, decompose_lazy, add_decomposition, napari_elastica.open_layer):
        names |= set(inspect.signature(function).parameters)
    assert not [name for name in names if not re.search(f"[`( ]{name}[`,=]", text)]


@pytest.mark.parametrize(
    "page", [DOCS.parent / "README.md", *DOCS.glob("*.md")], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8"))
    assert not [target for target in targets if not (page.parent / Path(target)).exists()]


def test_the_papers_experiments_run_and_draw(tmp_path):
    lab = Lab({"camera": data.camera()[::8, ::8] / 255}, tmp_path, iterations=2)
    for experiment in EXPERIMENTS:
        experiment(lab)
    figures = re.findall(r"\]\((.*)\)", (tmp_path / "report.md").read_text("utf-8"))
    assert len(figures) == 9
    assert all((tmp_path / figure).exists() for figure in figures)


def test_the_mix_s_example():
    scope = {}
    exec(code("mix.md", "python")[0], scope)
    assert (scope["white_page"] > 250).mean() > 0.5


def test_the_large_data_example():
    scope = {}
    exec(code("large-data.md", "python")[0], scope)
    assert scope["frame"].mean() == pytest.approx(50, abs=0.1)


def test_the_shared_shading_example():
    scope = {}
    exec(code("shared-shading.md", "python")[0], scope)
    assert scope["flat_and_clean"][0].std() < 0.02 * scope["flat"][0].mean()


def test_the_bleaching_example():
    scope = {}
    exec(code("bleaching.md", "python")[0], scope)
    assert np.ptp(scope["parts"].corrected.mean(axis=(1, 2))) < 5


def test_the_objects_example():
    scope = {}
    exec(code("objects.md", "python")[0], scope)
    assert scope["labels"].max() == len(scope["table"]) == 24
