"""Removing stripes costs the specimen nothing, and misses none that are plain to see."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data

from napari_elastica import Parameters, decompose, decompose_lazy
from tests.steps.stripes.test_stripes import blur, cells, found_in, lines, rms, stripes_of

SEEDS = pytest.mark.parametrize("seed", [1, 2, 3])


def vignette(shape, depth, centre=(0.5, 0.5), reach=0.4):
    y, x = (np.indices(shape).T / shape - centre).T
    return 1 - depth + depth * np.exp(-(y**2 + x**2) / (2 * reach**2))


def tube(rng, shape=(200, 420)):
    """The transmission of a tube around a rod that circles in it."""
    across = np.arange(shape[1]) - shape[1] / 2
    swing = 25 * np.cos(np.linspace(0, np.pi, shape[0]))[:, None]
    outer, inner, rod = (
        np.sqrt(np.clip(radius**2 - (across - centre) ** 2, 0, None))
        for radius, centre in [(180, 0), (165, 0), (100, swing)]
    )
    return rng.normal(np.exp(-blur(0.01 * (outer - inner) + 0.005 * rod, 0.7)), 0.005)


def notes_on(image, **options):
    return " ".join(decompose_lazy(image, **options).notes)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.sampled_from([(128, 160), (200, 200), (300, 256)]),
    st.sampled_from([0, 0.3, 1, 4]),
    st.booleans(),
)
def test_the_option_never_adds_a_tenth_of_the_noise_to_the_error(seed, shape, size, multiply):
    rng = np.random.default_rng(seed)
    texture = blur(rng.normal(size=shape), rng.uniform(1, 10))
    specimen = 100 + rng.uniform(0, 0.7) * (cells(shape, seed, 0) - 100)
    specimen += rng.uniform(0, 10) * texture / texture.std()
    light = vignette(shape, rng.uniform(0, 0.7), rng.uniform(0.2, 0.8, 2), rng.uniform(0.25, 0.6))
    noise = rng.uniform(0.5, 5)
    clean = rng.normal(specimen * light, noise)
    added = size * noise * lines(shape, rng.choice([0, 90]), rng.uniform(0.1, 3), seed)
    added *= clean / 100 if multiply else 1
    assert rms(found_in(clean + added) - added) <= rms(added) + 0.1 * noise


@SEEDS
def test_a_vignette_stays(seed):
    clean = np.random.default_rng(seed).normal(200 * vignette((220, 260), 0.6), 2)
    added = 4 * lines(clean.shape, 0, 1.5, seed)
    assert rms(found_in(clean + added) - added) < 0.8 * rms(added)


@SEEDS
def test_the_wall_of_a_tube_stays(seed):
    rng = np.random.default_rng(seed)
    clean = tube(rng)
    added = clean * rng.normal(0, 0.012, clean.shape[1])
    assert rms(found_in(clean + added) - added) < 0.8 * rms(added)


@SEEDS
@pytest.mark.parametrize(
    ("columns", "factor"), [([90, 230, 231], 0), (np.r_[80:84, 200:206, 290:293], 0.75)]
)
def test_dead_and_wide_lines_go_where_stripes_multiply(seed, columns, factor):
    rng = np.random.default_rng(seed)
    clean = tube(rng)
    image = clean * rng.normal(1, 0.015, clean.shape[1])
    image[:, columns] *= factor
    added = image - clean
    assert rms((found_in(image, multiplicative=True) - added)[:, columns]) < 0.2 * rms(
        added[:, columns]
    )


@SEEDS
def test_a_wandering_baseline_goes(seed):
    walk = np.random.default_rng(seed).normal(0, 8, (256, 1)).cumsum(axis=0)
    assert np.std(found_in(cells(seed=seed) + walk) - walk) < 0.25 * walk.std()


@SEEDS
def test_shadows_among_nuclei_go(seed):
    rng, shape = np.random.default_rng(seed), (288, 288)
    inside = np.hypot(*(np.indices(shape) - 144)) < 115
    nuclei = blur(rng.uniform(1e4, 5e4, shape) * (rng.random(shape) < 0.006), 1.8)
    absorbers = (rng.random(shape) < 0.002) * inside * rng.uniform(0.5, 2, shape)
    clean = rng.poisson(100 + blur(1.0 * inside, 1.5) * (400 + nuclei))
    image = 100 + (clean - 100) * np.exp(-blur(absorbers.cumsum(axis=1), (1.5, 0)))
    errors = (np.log(values / clean) for values in (image, image - found_in(image)))
    before, after = (rms((error - blur(error, (6, 0)))[inside]) for error in errors)
    assert after < 0.7 * before


def test_wide_bands_go_though_noise_hides_their_bends():
    added = 4 * lines(width=5)
    image = np.random.default_rng(0).normal(100 + added, 2)
    assert rms(found_in(image) - added) < 0.5 * rms(added)


def test_stripes_go_from_the_few_frames_that_have_them_and_the_rest_stay():
    clean = np.array([cells((80, 96), seed, 6) for seed in range(40)])
    added, hit = np.zeros_like(clean), [12, 13]
    added[hit] = [15 * lines((80, 96), 0, 0.7, seed) for seed in hit]
    error = stripes_of(clean + added) - added
    assert rms(error[hit]) < 0.4 * rms(added[hit])
    assert rms(np.delete(error, hit, axis=0)) < 0.6


def test_stripes_are_measured_inside_any_mask():
    rng = np.random.default_rng(0)
    image = rng.normal(100, 5, (2100, 2100)) + rng.normal(0, 4, 2100)
    mask = np.zeros(image.shape, bool)
    mask[900:1200, 1850:] = True
    found = decompose_lazy(image, mask=mask, stripes=True).parameters
    assert found.stripe_strength == pytest.approx(4, rel=0.3)


@pytest.mark.parametrize("image", [data.page(), 255 - data.page(), data.page().T])
def test_lines_of_print_are_not_called_stripes(image):
    assert "stripes" not in notes_on(image)


def test_lines_of_print_are_not_removed():
    assert not found_in(data.page()).any()


def test_folds_of_cloth_are_not_called_stripes():
    y, x = np.indices((240, 320))
    folds = 120 + 40 * np.sin(x / 5 + np.sin(x / 23 + y / 400))
    assert "stripes" not in notes_on(np.random.default_rng(0).normal(folds, 2))


@pytest.mark.parametrize(
    ("angle", "words"),
    [(-0.3, "horizontal stripes"), (90, "vertical stripes"), (4, "stripes at 4°")],
)
def test_notes_name_the_direction(angle, words):
    image = cells() + 10 * lines(angle=angle)
    assert f"The image seems to have {words}." in notes_on(image)
    assert f"Removed {words}: they changed the brightness by" in notes_on(image, stripes=True)


@pytest.mark.parametrize("shading", ["additive", "multiplicative"])
def test_an_enormous_strength_gives_finite_parts(shading):
    parameters = Parameters(stripe_strength=1e300, stripe_shading=shading)
    parts = decompose(cells((48, 48)), parameters, stripes=True)
    assert np.isfinite(parts.structure).all()
    assert np.isfinite(parts.stripes).all()
