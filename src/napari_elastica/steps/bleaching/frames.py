"""Read the frames of a channel one at a time, binned, and measure its curve on them."""

import math
from collections.abc import Iterator

import numpy as np

from napari_elastica.job.arrays import load
from napari_elastica.job.layout import Index, Layout
from napari_elastica.job.piece import Overlays, exact_floats
from napari_elastica.job.setup import Channel
from napari_elastica.models.binning import binned, grown
from napari_elastica.models.dtypes import Values
from napari_elastica.steps.bleaching.comparing import Comparisons
from napari_elastica.steps.bleaching.fitting import Curve, fit_curve

_MOST_BINS = 360**2
_SLAB_VALUES = 2**22
# A frame that has several planes, such as a volume, is the mean of at most this many of them.
_MOST_PLANES = 32
_SAMPLES = 5
# The highest counts of cameras with 8 to 16 bits.
_CEILINGS = tuple(2**bits - 1 for bits in range(8, 17))


def measure_curve(channel: Channel) -> Curve:
    """The channel's curve along its layout's ``bleach_axis``. Only a few frames are held."""
    layout = channel.layout
    assert layout.bleach_axis is not None
    count = layout.shape[layout.bleach_axis]
    found = Comparisons([_frame(channel, number) for number in _spread(count, _SAMPLES)])
    for number in range(count):
        found.add(_frame(channel, number))
    return fit_curve(found)


def _spread(count: int, most: int) -> list[int]:
    """Some evenly spaced numbers below a count."""
    return [int((k + 0.5) * count / min(count, most)) for k in range(min(count, most))]


def _frame(channel: Channel, number: int) -> Values:
    """The brightness of a frame in bins, with NaN where it is masked, missing or saturated."""
    layout, axis = channel.layout, channel.layout.bleach_axis
    assert axis is not None
    planes = Layout(
        layout.shape,
        tuple(other for other in layout.axes if other != axis)[-2:],
        (1, 1),
        layout.rgb,
        layout.channel_axis,
    )
    others = [other for other in planes.outer_axes if other not in (axis, layout.channel_axis)]
    total, count = np.zeros(()), np.zeros(())
    for plane in _spread(math.prod(layout.shape[other] for other in others), _MOST_PLANES):
        cuts = planes.position(others, channel.number, plane) | {axis: slice(number, number + 1)}
        bins = np.concatenate(list(_slabs(channel, planes, planes.index(cuts))))
        total, count = total + np.where(np.isnan(bins), 0, bins), count + ~np.isnan(bins)
    # A saturated object does not fade, and nor does its rim.
    return np.where(grown(np.isinf(total), 2) | (count == 0), np.nan, total / count.clip(1))


def _slabs(channel: Channel, layout: Layout, plane: Index) -> Iterator[Values]:
    """Bin a plane, some rows at a time. A bin with a saturated pixel is infinite."""
    (height, width), mask = layout.pixels, Overlays(channel.sample.overlays.mask)
    factor = math.ceil(math.sqrt(height * width / _MOST_BINS))
    rows = factor * max(_SLAB_VALUES // (factor * width), 1)
    for start in range(0, height, rows):
        index = layout.within(plane, [slice(start, min(start + rows, height)), slice(0, width)])
        pixels = layout.view(mask.piece(load(channel.source[index]), index).counted)
        values = exact_floats(pixels)
        if pixels.dtype.kind in "iu" and (top := np.fmax.reduce(values, None)) in _CEILINGS:
            values[values == top] = np.inf
        yield binned(values.mean(axis=0), (factor, factor))
