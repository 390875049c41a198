"""The preset spots, through the public functions."""

import numpy as np
import pytest
from scipy import ndimage

from napari_elastica import Parameters, Shading, decompose, decompose_lazy
from tests.helpers import assert_adds_up, assert_same_parts


def spotted(shape, sigma, step):
    """Photon counts of spots on a cell with a sharp border, the spots alone, and their places."""
    at = (slice(step // 2, None, step),) * len(shape)
    points = np.zeros(shape)
    points[at] = 1
    spots = ndimage.gaussian_filter(points, sigma)
    spots *= 150 / spots.max()
    grid = np.indices(shape)
    background = 100 + grid[-1] + 150 * (grid[-2] > shape[-2] // 2 + 2)
    return np.random.default_rng(0).poisson(background + spots).astype(float), spots, at


IMAGE, SPOTS, AT = spotted((200, 200), 1.5, 25)


def measured(foreground, spots, at):
    return np.median(
        np.divide(*(ndimage.uniform_filter(one, 5)[at] for one in (foreground, spots)))
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("shading", ["additive", "multiplicative"])
def test_spots_keep_their_brightness_and_the_cell_goes_to_smooth(sign, shading):
    image = 1000 + sign * IMAGE
    parts = decompose(image, preset="spots", shading=shading)
    assert parts.parameters.polarity == sign
    assert parts.parameters.shading_size == pytest.approx(7 * 1.5, rel=0.2)
    foreground = parts.foreground * (parts.smooth if shading == "multiplicative" else 1)
    assert measured(sign * foreground, SPOTS, AT) == pytest.approx(1, abs=0.1)
    assert parts.structure[SPOTS < 0.1].std() < 0.08 * image.std()
    assert any("spots up to" in note for note in parts.notes)


@pytest.mark.parametrize("size", [None, 12])
def test_a_polarity_of_0_keeps_spots_of_both_signs(size):
    dark = np.roll(SPOTS, 12, axis=1)
    image = 1000 + IMAGE - dark
    parts = decompose(image, Parameters(polarity=0, shading_size=size), preset="spots")
    assert parts.parameters.polarity == 0
    assert measured(parts.foreground, SPOTS, AT) == pytest.approx(1, abs=0.1)
    assert measured(np.roll(-parts.foreground, -12, 1), SPOTS, AT) == pytest.approx(1, abs=0.1)
    assert parts.foreground[SPOTS + dark < 0.1].mean() == pytest.approx(0, abs=1)
    assert any("Bright and dark spots" in note for note in parts.notes)
    assert_same_parts(parts, decompose(image, parts.parameters))


def test_the_parts_have_the_usual_properties():
    parts = decompose(IMAGE, preset="spots", shading="auto")
    assert_adds_up(parts, IMAGE)
    assert parts.smooth.mean() == pytest.approx(0, abs=1e-3)
    assert np.ptp(parts.corrected - parts.foreground) < 1e-2
    assert_same_parts(parts, decompose(IMAGE, parts.parameters))
    assert not decompose(np.full((20, 20), 5.0), preset="spots").foreground.any()


def test_the_shading_size_overrules():
    image, spots, at = spotted((200, 200), 4, 50)
    narrow, wide = (decompose(image, Parameters(shading_size=k), preset="spots") for k in (6, 30))
    assert (
        measured(narrow.foreground, spots, at) < 0.5 < 0.85 < measured(wide.foreground, spots, at)
    )


def test_volumes():
    image, spots, at = spotted((32, 64, 64), 1.3, 16)
    parts = decompose(image, preset="spots", axes=(0, 1, 2))
    assert measured(parts.foreground, spots, at) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(("size", "polarity"), [(None, None), (24, None), (None, 0)])
def test_tiles_agree_with_the_whole(size, polarity):
    options = {"preset": "spots", "parameters": Parameters(shading_size=size, polarity=polarity)}
    whole, tiled = decompose(IMAGE, **options), decompose_lazy(IMAGE, 100, **options)
    for name in ("foreground", "smooth", "structure"):
        assert np.abs(getattr(tiled, name).compute() - getattr(whole, name)).mean() < 0.5


def test_foreground_is_lifted_under_a_given_shading_too():
    gain = np.tile(np.linspace(0.5, 1.5, 200), (200, 1))
    parts = decompose(IMAGE * gain, preset="spots", shading=Shading(gain))
    assert measured(parts.foreground, SPOTS, AT) == pytest.approx(1, abs=0.1)
