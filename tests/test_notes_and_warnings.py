"""Notes and warnings, through the public functions."""

import gc

import numpy as np
import pytest
from skimage import data

from napari_elastica import Parameters, decompose, decompose_lazy, scenes
from napari_elastica.api import make_settings
from napari_elastica.blocks import cache, tasks
from napari_elastica.blocks.graph import lazy_parts
from napari_elastica.blocks.tiling import Tiling
from napari_elastica.job.checks.selection import NOT_FOR_MEASURING
from napari_elastica.job.layout import Layout
from napari_elastica.job.plan import Plan, Settings
from napari_elastica.job.sampling import sample_channels

TISSUE = data.immunohistochemistry()[:256, :256, 0]
WAYS = {
    "eager": decompose,
    "lazy": decompose_lazy,
    "tiled": lambda image, **options: decompose_lazy(image, 128, **options),
}
BLURRING, LEAKING = Parameters(noise_level=80), Parameters(shading_size=16, polarity=0)


@pytest.mark.parametrize("way", WAYS)
def test_a_good_result_has_notes_and_no_warning(way):
    parts = WAYS[way](scenes.woven()[0].noisy(10))
    assert parts.warnings == ()
    assert all(note[0].isupper() and note.endswith(".") for note in parts.notes)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("given", "control"), [(BLURRING, "Noise"), (LEAKING, "Shading size")])
def test_bad_values_are_warned_of_with_their_control(way, given, control):
    assert any(control in one for one in WAYS[way](TISSUE, parameters=given).warnings)


@pytest.mark.parametrize("way", ["eager", "lazy"])
def test_a_warning_names_its_channel(way):
    given = Parameters(channels=(Parameters(), BLURRING))
    found = WAYS[way](np.stack([TISSUE] * 2), parameters=given, channel_axis=0).warnings
    assert [one[:23] for one in found] == ["Channel 1: Detail shows"]


def test_what_a_preset_does_on_purpose_is_no_fault():
    assert decompose(TISSUE, preset="cartoon").warnings == ()
    assert decompose(TISSUE, Parameters(texture_size=12)).warnings == ()


def planned(image, settings):
    layout = Layout.of(image.shape)
    return Plan.of(layout, settings, sample_channels(image, layout)), Tiling.of(layout, None)


def test_measuring_on_a_cartoon_is_warned_of():
    plan, tiling = planned(TISSUE, Settings(preset="cartoon", parts=("corrected",)))
    assert lazy_parts(TISSUE, plan, tiling).warnings == (NOT_FOR_MEASURING,)


def test_checking_a_batchs_result_solves_nothing_twice_and_keeps_nothing(monkeypatch):
    solves, solve = [], tasks.solve_whole
    monkeypatch.setattr(tasks, "solve_whole", lambda *args: solves.append(1) or solve(*args))
    before = set(cache._results)
    parts = lazy_parts(TISSUE, *planned(TISSUE, make_settings(BLURRING)), remember=False)
    assert parts.warnings
    parts.structure.compute()
    assert len(solves) == 1
    del parts
    gc.collect()
    assert set(cache._results) <= before
