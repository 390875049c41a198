"""Notes and warnings, through the public functions."""

import gc
import json
import pickle

import numpy as np
import pytest
from skimage import data

from napari_elastica import Parameters, decompose, decompose_lazy, scenes
from napari_elastica.api import make_settings
from napari_elastica.blocks import cache, graph
from napari_elastica.blocks.graph import lazy_parts
from napari_elastica.blocks.tiling import Tiling
from napari_elastica.job.layout import Layout
from napari_elastica.job.sampling import sample_channels
from napari_elastica.job.settings import Settings
from napari_elastica.pipeline.plan import Plan
from napari_elastica.smooth.cartoon.model import Cartoon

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
    return Plan.of(layout, settings, sample_channels(image, layout), image), Tiling.of(layout, None)


def test_measuring_on_a_cartoon_is_warned_of():
    plan, tiling = planned(TISSUE, Settings(preset="cartoon", parts=("corrected",)))
    assert lazy_parts(TISSUE, plan, tiling).warnings == (Cartoon.caution,)


def test_checking_a_batchs_result_solves_nothing_twice_and_keeps_nothing(monkeypatch):
    solves, solve = [], graph._solve_whole
    monkeypatch.setattr(graph, "_solve_whole", lambda *args: solves.append(1) or solve(*args))
    before = set(cache._results)
    parts = lazy_parts(TISSUE, *planned(TISSUE, make_settings(BLURRING)), remember=False)
    assert parts.warnings
    parts.structure.compute()
    assert len(solves) == 1
    del parts
    gc.collect()
    assert set(cache._results) <= before


def test_a_warning_carries_its_kind_channel_and_remedy_and_is_still_a_string():
    rough = Parameters(noise_level=200)
    pair = np.stack([data.camera()[:256, 128:384]] * 2)
    parts = decompose(pair, Parameters(channels=(Parameters(), rough)), channel_axis=0)
    (warning,) = [found for found in parts.warnings if found.kind == "lost detail"]
    for copy in (warning, pickle.loads(pickle.dumps(warning))):
        assert (copy.channel, copy.remedy.parameter) == (1, "noise_level")
        assert not copy.remedy.is_larger
        assert copy.startswith("Channel 1: Detail shows")
    assert json.loads(json.dumps(parts.notes)) == list(parts.notes)
    assert all(
        found.kind and found.template.format(*found.numbers) == found for found in parts.notes
    )


@pytest.mark.parametrize(
    "options", [{"method": "cep"}, {"method": "model-3"}, {"parameters": Parameters.paper()}]
)
def test_a_preset_is_never_dropped_silently(options):
    with pytest.raises(ValueError, match="preset 'spots' cannot be used with the"):
        decompose(TISSUE, preset="spots", **options)
    notes = decompose_lazy(TISSUE, preset="cartoon", **options).notes
    assert "in place of a cartoon's shading" in notes[0]


def test_a_pixel_whose_oscillatory_part_is_0_still_gets_its_texture():
    noisy = np.random.default_rng(0).normal(data.brick()[:64, :64], 10)
    parts = decompose(noisy, mask=np.arange(64) + np.zeros((64, 1)) < 50)
    parts.oscillatory[::8, :50:8] = 0
    assert parts.texture[::8, :50:8].all()
    assert not parts.texture[:, 50:].any()
