"""Results as layers, from a script and with no window."""

import dask.array as da
import numpy as np
import pytest
from napari.components import ViewerModel

from napari_elastica import Parameters, __version__, add_decomposition, decompose, scenes
from napari_elastica.blocks import region
from napari_elastica.files.settings import decode_parameters
from napari_elastica.job import memory
from napari_elastica.job.layout import Layout
from napari_elastica.job.sampling import sample_channels
from napari_elastica.job.settings import Settings
from napari_elastica.models.problem import drain
from napari_elastica.pipeline.plan import Plan
from napari_elastica.smooth.model import SmoothModel
from napari_elastica.viewer.decomposition import lazy
from napari_elastica.viewer.decomposition.source import Source
from tests.helpers import psnr, psnr_up_to_a_constant

GEOMETRY = {
    "scale": (3, 0.5, -0.25),
    "translate": (7, -4, 2),
    "rotate": 25,
    "shear": (0, 0, 0.3),
    "affine": [[1, 0, 0, 0], [0, 1.1, 0.2, 5], [0, 0, 0.9, 1], [0, 0, 0, 1]],
    "units": ("s", "um", "um"),
    "axis_labels": ("t", "y", "x"),
}


@pytest.fixture
def viewer():
    return ViewerModel()


def test_results_keep_all_geometry(viewer, image):
    source = viewer.add_image(np.stack([image] * 3), **GEOMETRY)
    for layer in add_decomposition(viewer, source):
        for name in ("scale", "translate", "rotate", "shear", "units", "axis_labels"):
            np.testing.assert_array_equal(getattr(layer, name), getattr(source, name))
        np.testing.assert_allclose(layer.data_to_world((2, 5, 9)), source.data_to_world((2, 5, 9)))
    assert viewer.layers.selection.active is source


def test_one_plane_lies_in_its_place_and_equals_that_of_the_whole(viewer, image):
    stack = np.stack([image, 2 * image, image[::-1]])
    source = viewer.add_image(stack, **GEOMETRY)
    (layer,) = add_decomposition(viewer, source, plane=[2], parts=["texture"])
    np.testing.assert_allclose(layer.data_to_world((0, 5, 9)), source.data_to_world((2, 5, 9)))
    np.testing.assert_array_equal(layer.data[0], decompose(stack, spacing=(2, 1)).texture[2])
    with pytest.raises(ValueError, match="plane needs"):
        add_decomposition(viewer, source, plane=[3])


def test_a_level_of_a_pyramid_covers_the_source(viewer, image):
    source = viewer.add_image([image, image[::4, ::4]], scale=(2, 2), rotate=10, translate=(1, 5))
    layer = add_decomposition(viewer, source, level=1)[0]
    assert layer.data.shape == (15, 18)
    for own, theirs in (((-0.5, -0.5), (-0.5, -0.5)), ((14.5, 17.5), (59.5, 71.5))):
        np.testing.assert_allclose(layer.data_to_world(own), source.data_to_world(theirs))
    with pytest.raises(ValueError, match="level"):
        add_decomposition(viewer, source, level=2)


def test_the_displayed_axes_are_solved(viewer):
    volume = scenes.solids(20).noisy()
    source = viewer.add_image(volume)
    viewer.dims.order = (1, 2, 0)
    np.testing.assert_array_equal(
        add_decomposition(viewer, source)[0].data, decompose(volume, axes=(0, 2)).structure
    )


def test_spacing_comes_from_the_scale_in_one_unit(viewer):
    volume = scenes.solids(20).noisy()
    source = viewer.add_image(volume, scale=(1, 250, 250), units=("um", "nm", "nm"))
    expected = decompose(volume, axes=(0, 1, 2), spacing=(4, 1, 1)).structure
    np.testing.assert_allclose(
        add_decomposition(viewer, source, axes=(0, 1, 2))[0].data, expected, atol=1e-4
    )


def test_what_is_on_screen_is_found_in_the_layers_own_units(viewer):
    viewer.add_image(np.eye(9), units=("nm", "nm"))
    layer = viewer.add_image(np.eye(900), scale=(0.5, 0.5), translate=(10, 0), units=("um", "um"))
    viewer.canvas.size = 100, 200
    viewer.scene.camera.center, viewer.scene.camera.zoom = (160_000, 300_000), 1 / 500
    assert Source.of(viewer, layer).visible_box(viewer) == np.s_[250:351, 500:701]


def test_only_our_own_layers_are_replaced(viewer, image):
    source = viewer.add_image(image, name="a")
    namesake = viewer.add_image(image * 0, name="a structure")
    first = add_decomposition(viewer, source)
    duplicate = viewer.add_image(first[0].data, metadata=dict(first[0].metadata))
    old = first[0].data.copy()
    source.name = "b"
    assert add_decomposition(viewer, source, preset="shapes") == first
    assert not np.array_equal(first[0].data, old)
    np.testing.assert_array_equal(duplicate.data, old)
    assert not namesake.data.any()
    beside = add_decomposition(viewer, source, replace=False)
    assert add_decomposition(viewer, source, parts=["structure"]) == beside[:1]
    assert len(viewer.layers) == 3 + 4 + 1


@pytest.mark.parametrize(
    "change", [lambda a: 1e6 * a, lambda a: 1e-6 * a - 1, lambda a: 0 * a, lambda a: 0 * a + 5]
)
def test_contrast_limits_follow_an_update(viewer, image, change):
    source = viewer.add_image(image)
    add_decomposition(viewer, source)
    source.data = change(image)
    for layer, signed in zip(add_decomposition(viewer, source), (0, 1, 1, 0), strict=True):
        (low, high), (least, most) = layer.contrast_limits, layer.contrast_limits_range
        assert -np.inf < least <= low < high <= most < np.inf
        assert low <= np.median(layer.data) <= high
        assert not signed or low == -high or (low == 0 and not np.nan_to_num(layer.data).any())
        assert np.ptp(layer.data) == 0 or high - low < 4 * np.ptp(layer.data)


def test_metadata_holds_what_made_the_result(viewer, image):
    layer = add_decomposition(viewer, viewer.add_image(image), Parameters(roundness=2))[1]
    record = layer.metadata["napari_elastica"]
    assert (record["package_version"], record["settings"]["parameters"]) == (
        __version__,
        {"roundness": 2},
    )
    np.testing.assert_array_equal(
        decompose(image, decode_parameters(record["parameters"])).smooth, layer.data
    )


def test_other_layers_are_refused(viewer):
    with pytest.raises(TypeError, match="Image layer is needed, not Labels"):
        add_decomposition(viewer, viewer.add_labels(np.eye(9, dtype=int)))


def test_four_lazy_layers_share_each_solve(viewer, image, monkeypatch):
    calls, solve = [], SmoothModel.solve
    monkeypatch.setattr(SmoothModel, "solve", lambda *given: calls.append(1) or solve(*given))
    source = viewer.add_image(da.from_array(np.stack([image + t for t in range(9)]), (1, -1, -1)))
    viewer.dims.set_current_step(0, 3)
    for layer in add_decomposition(viewer, source):
        assert isinstance(layer.data, da.Array)
        layer.visible = True
    assert len(calls) <= 2  # a new layer starts on its first plane
    calls.clear()
    viewer.dims.set_current_step(0, 7)
    assert len(calls) == 1


def test_what_is_too_large_goes_the_lazy_route_with_a_pyramid(viewer, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1000)
    monkeypatch.setattr(lazy, "_MAX_FLAT_SIDE", 100)
    monkeypatch.setattr(lazy, "_TOP_SIDE", 64)
    scene = scenes.cross(200)
    layer = add_decomposition(viewer, viewer.add_image(scene.noisy(10)))[0]
    assert [level.shape for level in layer.data] == [(200, 200), (100, 100), (50, 50)]
    assert isinstance(layer.data[0], da.Array)
    assert psnr_up_to_a_constant(layer.data[1].compute(), scene.shapes[::2, ::2]) > 30


@pytest.mark.parametrize(
    ("box", "factor"), [(np.s_[100:220, 250:400], 1), (np.s_[0:400, 0:400], 2)]
)
def test_a_preview_of_a_large_plane_looks_like_the_full_run(monkeypatch, box, factor):
    monkeypatch.setattr(region, "_BUDGET", 50_000)
    image, layout = scenes.ellipses(400).noisy(15), Layout.of((400, 400))
    plan = Plan.of(layout, Settings(), sample_channels(image, layout), image)
    found = drain(region.solve_region(image, plan, layout.index({}), box, 1))
    assert (found.index, found.factors) == (box, (factor, factor))
    full = decompose(image).structure[box]
    full = full.reshape(len(full) // factor, factor, -1, factor).mean((1, 3))
    assert psnr(found.parts.structure, full) > 33
