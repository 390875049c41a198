"""Faint texture that covers most of a photo is not its noise."""

import numpy as np
from scipy import ndimage

from napari_elastica.tuning.noise import estimate_noise

SIDE = 512
RAMP = np.linspace(0, 1, SIDE)


def grain(rng, sigma):
    values = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), sigma)
    return values / values.std()


def noise_of(image):
    return estimate_noise([image[None].astype(np.float32)])


def test_soft_patchy_pores_are_not_noise_but_even_grain_is(rng):
    skin = rng.normal(0.2 + 0.6 * RAMP, 0.002, (SIDE, SIDE))
    soft = 0.01 * grain(rng, 1.2)
    assert noise_of(skin + soft * np.exp(0.6 * grain(rng, 10))).level < 0.003
    assert noise_of(skin + soft).level > 0.015


def test_print_is_not_far_noisier_than_its_paper(rng):
    is_print = RAMP < 0.3
    page = np.where(is_print, 0.4 + RAMP / 2, 0.6 + RAMP / 4) + 0.004 * grain(rng, 0.6)
    noise = noise_of(page + 0.04 * is_print * grain(rng, 0.6))
    dark, bright = noise.at(np.array([0.5, 0.75]))
    assert 0.004 < bright < 0.01
    assert dark < 2.5 * bright
