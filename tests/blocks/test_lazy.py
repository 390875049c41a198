"""``decompose_lazy``."""

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client

from napari_elastica import Parameters, decompose, decompose_lazy, scenes
from napari_elastica.blocks import cache
from napari_elastica.blocks.tiling import Tiling
from napari_elastica.result import PARTS
from napari_elastica.smooth.model import SmoothModel
from tests.helpers import assert_adds_up, assert_same_parts, psnr


@pytest.fixture
def solves(monkeypatch):
    """The worker counts of the blocks solved so far."""
    calls, solve = [], SmoothModel.solve

    def counted(model, setup, piece, workers, *rest):
        calls.append(workers)
        return solve(model, setup, piece, workers, *rest)

    monkeypatch.setattr(SmoothModel, "solve", counted)
    return calls


@pytest.mark.parametrize("wrap", [np.asarray, lambda a: da.from_array(a, (2, 1, 33, 40))])
def test_planes_equal_the_eager_result_in_every_part(image, wrap):
    stack = np.array([[image * (t + 1), 90 * image[::-1]] for t in range(3)])
    lazy, eager = decompose_lazy(wrap(stack), channel_axis=1), decompose(stack, channel_axis=1)
    assert lazy.parameters == eager.parameters
    for name in PARTS:
        assert isinstance(getattr(lazy, name), da.Array)
        np.testing.assert_array_equal(getattr(lazy, name), getattr(eager, name))


@pytest.mark.parametrize("shading", ["additive", "multiplicative"])
def test_tiles_agree_with_the_whole_and_leave_no_seams(shading):
    image = scenes.ellipses(700).noisy(15)[:650] + 0.3
    lazy, whole = decompose_lazy(image, 256, shading=shading), decompose(image, shading=shading)
    for name, least in (("reconstructed", 45), ("denoised", 45), ("structure", 35), ("smooth", 33)):
        tiled = getattr(lazy, name).compute()
        assert psnr(tiled, getattr(whole, name)) > least
        jumps = abs(np.diff(tiled - getattr(whole, name), axis=1)).mean(axis=0)
        assert jumps[[255, 511]].max() < 1e-3


def test_tiled_volumes_colour_and_holes(image):
    volume = scenes.solids(56).noisy(20)
    lazy = decompose_lazy(volume, 32, axes=(0, 1, 2), spacing=(2, 1, 1))
    assert_adds_up(lazy, volume)
    assert (
        psnr(lazy.reconstructed, decompose(volume, axes=(0, 1, 2), spacing=(2, 1, 1)).reconstructed)
        > 45
    )
    colour = np.tile(np.stack([image, image**2, 1 - image, image], -1), (3, 3, 1))
    colour[:130, :130] = np.nan
    assert_adds_up(decompose_lazy(colour, 32, rgb=True), colour)


@pytest.mark.parametrize(
    ("pixels", "size"), [((100, 257), (32, 128)), ((70, 41, 50), (16, 20, 50))]
)
def test_the_tiles_weights_sum_to_one(pixels, size):
    tiling, total = Tiling(pixels, size), np.zeros(pixels)
    for position in tiling.positions():
        total[tiling.kept(position)] += np.prod(
            np.broadcast_arrays(*tiling.weights(position)), axis=0
        )
    np.testing.assert_allclose(total, 1, atol=1e-6)


@pytest.mark.parametrize(("tile", "blocks"), [(None, 3), (40, 12)])
def test_each_block_is_solved_once_on_one_thread(image, solves, tile, blocks):
    lazy = decompose_lazy(np.stack([image] * 3), tile)
    assert not solves
    lazy.structure[1].compute()
    assert len(solves) == blocks / 3
    for name in PARTS:
        getattr(lazy, name).compute()
    assert solves == [1] * blocks


def test_changing_a_computed_block_does_not_change_the_next(image):
    lazy = decompose_lazy(image)
    lazy.structure.blocks[0, 0].to_delayed().item().compute()[...] = 0
    assert_same_parts(lazy, decompose(image))


def test_the_cache_forgets_old_planes(image, solves, monkeypatch):
    monkeypatch.setattr(cache, "_HISTORY_BYTES", 0)
    structure = decompose_lazy(np.stack([image] * 9)).structure
    for frame in (*range(9), 8, 0):
        structure[frame].compute()
    assert len(solves) == 10


def test_only_a_sample_of_a_huge_array_is_read():
    reads = []

    def noise(block):
        reads.append(1)
        return np.random.default_rng(len(reads)).random(block.shape)

    huge = da.zeros((30_000, 30_000), chunks=1000).map_blocks(noise, meta=np.empty((0, 0)))
    assert decompose_lazy(huge).structure.shape == huge.shape
    assert len(reads) <= 36 + 16  # nine windows, and the middle


def test_content_that_the_sample_misses_is_still_found(image):
    blank = np.zeros((60, 200, 200), np.float32)
    blank[0, :60, :72] = image
    assert decompose_lazy(blank).parameters.noise_level == pytest.approx(12 / 255, rel=0.3)


@pytest.mark.parametrize("tile", [0, 3, 2.5, "big", (64, 64, 64)])
def test_a_bad_tile_is_named(image, tile):
    with pytest.raises(ValueError, match="tile must be"):
        decompose_lazy(image, tile)


def test_it_runs_unchanged_on_a_cluster(image, cluster):
    stack = da.from_array(np.stack([image, image[::-1]]), (1, 30, 72))
    options = {"parameters": Parameters(max_num_iter=5)}
    for tile in (None, 40):
        lazy = decompose_lazy(stack, tile, **options)
        here = dask.compute(lazy.smooth, lazy.denoised)
        with Client(cluster):
            for source in (stack, stack.persist()):
                lazy = decompose_lazy(source, tile, **options)
                np.testing.assert_array_equal(dask.compute(lazy.smooth, lazy.denoised), here)
