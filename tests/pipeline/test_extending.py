"""A new smooth model or step needs its class and a line in the catalogue, and nothing else."""

import pickle

import numpy as np
import pytest
from scipy import ndimage

from napari_elastica import Parameters, Shading, catalogue, decompose, decompose_lazy
from napari_elastica.api import make_plan
from napari_elastica.blocks import region
from napari_elastica.job.layout import Layout
from napari_elastica.job.settings import Settings
from napari_elastica.models.problem import Parts, drain
from napari_elastica.notes import note
from napari_elastica.smooth.solved.model import SolvedSmooth
from napari_elastica.steps.step import Step, When
from napari_elastica.steps.stripes.step import RemoveStripes

REACH = 40  # more than a tile's usual halo
IMAGE = np.random.default_rng(0).normal(100, 5, (2, 150, 260)) + np.arange(260) % 90


def local_mean(values):
    return ndimage.uniform_filter(values, 2 * REACH + 1, axes=(-2, -1))


class ToyModel(SolvedSmooth):
    """The background is the local mean."""

    smooth_is_background = True

    def halo(self, setup):
        return REACH, REACH

    def split(self, setup, problem, piece):
        v, w, n = yield from super().split(setup, problem, piece)
        background = local_mean(problem.image)
        return Parts(v + w - background, background, n)


class ToyStepBefore(RemoveStripes):
    """It takes half of the local mean for stripes."""

    patches, has_work, is_asked_for = Step.patches, Step.has_work, Step.is_asked_for

    def choose(self, channel):
        return channel.with_choice(note("toy", "A toy ran."))

    def halo(self, layout):
        return dict.fromkeys(layout.axes, REACH)

    def find(self, setup, patch, prepared):
        yield
        return [local_mean(prepared[0][0].pixels).astype(np.float32) / 2]


class ToyStepAfter(Step):
    """It stores the local mean of the pixels that count as the residual."""

    when = When.AFTER
    halo = ToyStepBefore.halo

    def find(self, setup, patch, prepared):
        yield
        reconstructed, oscillatory = prepared[0]
        return [local_mean((reconstructed.pixels + oscillatory.pixels) * ~oscillatory.outside)]

    def add(self, parts, *found):
        return type(parts)(**vars(parts) | {"residual": found[0]})


def by_every_route(monkeypatch, part, parameters=None, mask=None):
    """A part of the second plane in a box: whole, tiled and as a preview."""
    box = np.s_[1:2, 50:90, 100:160]
    whole = decompose(IMAGE, parameters, mask=mask)
    tiled = decompose_lazy(IMAGE, 64, parameters=parameters, mask=mask)
    plan = make_plan(IMAGE, Layout.of(IMAGE.shape), Settings.of(parameters=parameters), mask, None)
    monkeypatch.setattr(region, "_BUDGET", 10_000)
    plane = plan.layout.index_at((1, 0, 0))
    preview = drain(region.solve_region(IMAGE, pickle.loads(pickle.dumps(plan)), plane, box[1:], 2))
    assert preview.index == box
    found = getattr(whole, part)[box], getattr(tiled, part)[box], getattr(preview.parts, part)
    return box, np.array(found)


@pytest.fixture
def toy(monkeypatch):
    monkeypatch.setitem(catalogue.SMOOTH_MODELS, "toy", f"{__name__}:ToyModel")
    return Parameters(smooth_model="toy", line_noise=(0, 0), outlier_limit=0)


def test_a_toy_model_runs_whole_tiled_and_as_a_preview(monkeypatch, toy):
    box, found = by_every_route(monkeypatch, "foreground", toy)
    for foreground in found:
        np.testing.assert_allclose(foreground, (IMAGE - local_mean(IMAGE))[box], atol=0.01)


def test_a_given_shading_wraps_a_toy_model_and_another_method_refuses_it(toy):
    parts = decompose(IMAGE, toy, shading=Shading(np.ones(IMAGE.shape[1:]), 7))
    np.testing.assert_allclose(parts.foreground, IMAGE - local_mean(IMAGE), atol=0.01)
    with pytest.raises(ValueError, match="smooth_model 'toy' cannot be used with the method 'cep'"):
        decompose(IMAGE, toy, method="cep")


@pytest.fixture
def add_step():
    yield lambda name: catalogue.STEPS.insert(0, f"{__name__}:{name}")
    del catalogue.STEPS[0]


def test_a_toy_step_before_the_solve_runs_by_every_route(monkeypatch, add_step):
    add_step("ToyStepBefore")
    box, found = by_every_route(monkeypatch, "corrected", Parameters(shading_strength=0))
    for corrected in found:
        np.testing.assert_allclose(corrected, (IMAGE - local_mean(IMAGE) / 2)[box], atol=0.01)
    assert decompose(IMAGE).notes[0].kind == "toy"


def test_a_toy_step_after_the_solve_runs_by_every_route_and_gets_the_mask(monkeypatch, add_step):
    add_step("ToyStepAfter")
    mask = np.ones(IMAGE.shape[1:], bool)
    mask[60:80, 110:140] = False
    box, found = by_every_route(monkeypatch, "residual", mask=mask)
    for residual in found:
        np.testing.assert_allclose(residual, local_mean(IMAGE * mask)[box], atol=0.01)
