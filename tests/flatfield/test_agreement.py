"""The test of whether fields share one shading, and which of them do."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage

from napari_elastica import estimate_shading
from napari_elastica.flatfield.agreement import follows, shared_shading
from napari_elastica.job.layout import Layout
from tests import drawing

SIDE = 96
TILT = np.broadcast_to(np.linspace(0.5, 1.1, SIDE), (SIDE, SIDE))
EVEN = np.ones((SIDE, SIDE))


@cache
def wells(kind="sparse", count=12, background=200):
    return drawing.plate(kind, count, SIDE, background=background)[0]


def lit(gain, count, seed=1):
    return drawing.plate("sparse", count, SIDE, seed=seed, gain=gain)[0]


def opened(fields, **options):
    return [(field, Layout.of(field.shape, **options)) for field in fields]


@pytest.mark.parametrize("options", [{}, {"kind": "confluent"}, {"count": 6}])
def test_the_wells_of_a_plate_share_the_shading_of_them_all(options):
    images = opened(wells(**options))
    shading = shared_shading(images)
    assert shading == estimate_shading(wells(**options))
    assert all(follows(shading, *image) for image in images)


def test_on_a_black_background_the_objects_are_the_evidence():
    fields, gain = drawing.plate("sparse", 24, 192, background=0)
    assert np.std(shared_shading(opened(fields)).gain / gain) < 0.06
    assert shared_shading(opened(drawing.plate("sparse", 12, SIDE, 100, 0, gain=EVEN)[0])) is None


@pytest.mark.parametrize("gain", [TILT, EVEN])
def test_fields_of_another_instrument_are_left_out(gain):
    images = opened([*wells(), *lit(gain, 3)])
    shading = shared_shading(images)
    assert shading == estimate_shading(wells())
    assert [follows(shading, *image) for image in images] == [True] * 12 + [False] * 3


def test_channels_and_colours_are_judged_together():
    stack = np.stack([wells(), lit(EVEN, 12), lit(TILT, 12, 2)], axis=-1)
    for options in ({"rgb": True}, {"channel_axis": 2}):
        images = opened(stack, **options)
        shading = shared_shading(images)
        assert follows(shading, *images[0])
        assert not follows(shading, stack[0, ..., ::-1], images[0][1])


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: lit(EVEN, 12),
        lambda rng: wells()[:5],
        lambda rng: rng.poisson(wells()[[0] * 12]),
        lambda rng: [*lit(TILT, 6), *lit(TILT[:, ::-1], 6, 2)],
        lambda rng: 500 + 2e3 * ndimage.gaussian_filter(rng.normal(size=(12, 96, 96)), (0, 6, 6)),
        lambda rng: np.zeros((8, SIDE, SIDE)),
    ],
    ids=["even", "few", "one scene", "two instruments", "unrelated", "blank"],
)
def test_without_evidence_nothing_is_shared(rng, make):
    assert shared_shading(opened(make(rng))) is None
