"""The texture size."""

import numpy as np
import pytest

from napari_elastica import Parameters, decompose, decompose_lazy, scenes
from tests.helpers import assert_adds_up, psnr

SCENE, TEXTURE = scenes.woven()
EIGHT = Parameters(texture_size=8)


def stripes(shape, period):
    return np.sin(2 * np.pi / period * np.indices(shape).sum(axis=0) / len(shape) ** 0.5)


@pytest.mark.parametrize("contrast", [0.1, 1, 2.5])
def test_patterns_go_whatever_their_contrast_and_lone_dots_stay(contrast):
    image = SCENE.noisy(1) + contrast * TEXTURE
    found = decompose(image, EIGHT).reconstructed
    inside = np.s_[60:80, 60:80]
    left, _ = np.polyfit(TEXTURE[inside].ravel(), (found - SCENE.clean)[inside].ravel(), 1)
    assert abs(left) < 0.1 * contrast
    assert psnr(found, SCENE.clean) > (36 if contrast <= 1 else 30)
    assert found[128, 128] == pytest.approx(SCENE.clean[128, 128], abs=0.05)


def test_it_is_off_unless_set():
    image = SCENE.noisy(3) + TEXTURE
    parts = decompose(image)
    assert parts.parameters.texture_size == 0
    assert psnr(parts.reconstructed, image) > psnr(parts.reconstructed, SCENE.clean) + 6


@pytest.mark.parametrize("size", [4, 8, 16, 32])
def test_the_size_is_the_longest_period_that_goes(rng, size):
    def kept(period):
        image = rng.normal(0.2 * stripes((192, 192), period), 0.003)
        found = decompose(image, Parameters(texture_size=size)).reconstructed
        return found[48:-48, 48:-48].std() / image.std()

    assert kept(size) < 0.1
    assert kept(4 * size) > 0.7


def test_texture_holds_the_pattern_and_noise_the_noise():
    image = SCENE.noisy(8) + TEXTURE
    parts = decompose(image, EIGHT)
    assert np.corrcoef(parts.texture.ravel(), TEXTURE.ravel())[0, 1] > 0.93
    assert np.corrcoef(parts.noise.ravel(), (image - TEXTURE - SCENE.clean).ravel())[0, 1] > 0.85


@pytest.mark.parametrize("size", [4, 8, 16])
def test_a_pattern_of_hue_alone_goes_too(rng, size):
    image = rng.normal(0.2 * stripes((128, 128), size)[..., None] * [1, -0.5, -0.5], 0.003)
    found = decompose(image, Parameters(texture_size=size), rgb=True).reconstructed
    assert found[40:-40, 40:-40].std() < 0.1 * image.std()


def test_colour_and_volumes(rng):
    colour = SCENE.clean[..., None] * [1, 0.6, 0.3]
    image = rng.normal(colour + TEXTURE[..., None] * [1, -0.5, 0.5], 0.005)
    assert psnr(decompose(image, EIGHT, rgb=True).reconstructed, colour) > 37
    volume = scenes.solids(48).clean
    image = rng.normal(volume + 0.15 * stripes(volume.shape, 4), 0.005)
    parts = decompose(image, Parameters(texture_size=4), axes=(0, 1, 2))
    assert_adds_up(parts, image)
    assert psnr(parts.reconstructed, volume) > psnr(image, volume) + 12


def test_tiles_agree_with_the_whole():
    image = SCENE.noisy(3) + TEXTURE
    tiled = decompose_lazy(image, 96, parameters=EIGHT).reconstructed.compute()
    assert psnr(tiled, decompose(image, EIGHT).reconstructed) > 45
