"""Putting the parts together again."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

from napari_elastica import Shading, decompose, decompose_lazy
from napari_elastica.files.settings import decode, encode
from napari_elastica.job.settings import Settings
from napari_elastica.mixing import Mix

PHOTO = np.dstack([data.chelsea()[::3, ::3], np.full((100, 151), 200, np.uint8)])
FIELD = Shading(np.linspace(0.5, 1.5, 45300).reshape(100, 151, 3), 4)
SHADINGS = {"additive": "additive", "gain": "multiplicative", "field": FIELD}


@cache
def parts_of(shading):
    return decompose(PHOTO, preset="cartoon", shading=SHADINGS[shading], rgb=True)


@pytest.mark.parametrize("shading", SHADINGS)
def test_amounts_of_0_and_1_give_the_named_parts(shading):
    parts = parts_of(shading)
    for amounts, expected in {
        (1, 1, 1): PHOTO,
        (1, 1, 0): parts.denoised,
        (1, 0, 0): parts.reconstructed,
        (0, 1, 1): parts.corrected,
        (0, 0, 0): parts.structure,
    }.items():
        np.testing.assert_allclose(parts.mix(*amounts), expected, atol=1e-3)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0, 3), st.sampled_from(["additive", "gain"]))
def test_shading_changes_no_hue_and_no_alpha(smooth, shading):
    mixed = parts_of(shading).mix(smooth=smooth)
    assert mixed.dtype == np.float32
    np.testing.assert_allclose(mixed[..., 3], 200, atol=1e-3)
    (a, b), (c, d) = (np.diff(one[..., :3].astype(float)).T for one in (mixed, PHOTO))
    np.testing.assert_allclose(a * d, b * c, atol=0.1)


@pytest.mark.parametrize("blur", [0, 0.8, 2])
@pytest.mark.parametrize("amounts", [(0, 1, 1), (2, 1, 1), (1, 2, 0), (1, 0, 0), (0.5, 1.5, 0)])
def test_a_contour_gets_no_halo_and_is_not_reversed(rng, amounts, blur):
    step = ndimage.gaussian_filter1d(np.where(np.arange(300) < 150, 0.25, 0.75), blur or 0.01)
    parts = decompose(rng.normal(np.tile(step, (200, 1)), 0.005), preset="cartoon", shading="auto")
    profile = parts.mix(*amounts).mean(axis=0)[110:190]
    assert np.max(np.maximum.accumulate(profile) - profile) < (0.015 if blur < 2 else 0.03)
    assert profile[-1] - profile[0] > 0.4


def test_a_lazy_mix_is_the_same():
    lazy = decompose_lazy(PHOTO, preset="cartoon", rgb=True).mix(0.5, 1.5, 0)
    np.testing.assert_allclose(lazy.compute(), parts_of("additive").mix(0.5, 1.5, 0), atol=1e-3)


@pytest.mark.parametrize("bad", [-1, float("nan"), "1", None])
def test_a_bad_amount_is_named(bad):
    with pytest.raises((TypeError, ValueError), match="the mix's texture"):
        parts_of("additive").mix(texture=bad)


@pytest.mark.parametrize("text", ["smooth=0,5", "shade=1", "noise", "noise=0,noise=1", ""])
def test_bad_text_is_refused(text):
    with pytest.raises(ValueError, match="cannot read"):
        Mix().parsed(text)


def test_settings_keep_the_mix():
    asked = Settings(preset="cartoon", parts=("mixed",), mix=Mix(0.5, 1.5, 0))
    assert decode(encode(asked)) == asked
    with pytest.raises(ValueError, match="did you mean 'noise'"):
        decode(encode(asked) | {"mix": {"noice": 0}})
