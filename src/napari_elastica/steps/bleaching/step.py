"""Divide each frame by its gain before the solve, and give the gain to the smooth part afterwards.

A frame is ``gain * evened + shift``, where the shift keeps the camera's offset in place.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.arrays import ArrayLike, load
from napari_elastica.job.layout import Index, Layout
from napari_elastica.job.piece import float_pixels
from napari_elastica.job.sampling import Sample, sample_channel
from napari_elastica.job.settings import Settings
from napari_elastica.job.setup import Channel, Setup
from napari_elastica.parameters import Parameters
from napari_elastica.result import Array, Decomposition
from napari_elastica.steps.bleaching.frames import measure_curve
from napari_elastica.steps.bleaching.wording import GIVEN, NO_FRAMES, describe
from napari_elastica.steps.step import Finding, Patch, Step, When

# The widget plans from one sample at each turn of a control, and must not read the movie again.
_KNOWN: WeakKeyDictionary[Sample, dict[object, Any]] = WeakKeyDictionary()


class EvenOutBleaching(Step):
    """It finds each pixel's gain less 1, and its shift. Both are 0 where nothing is changed."""

    when, num_found, bytes_per_value = When.BEFORE, 2, 32

    def is_asked_for(self, settings: Settings, layout: Layout) -> bool:
        axis = layout.bleach_axis
        return settings.bleach and axis is not None and layout.shape[axis] > 1

    def choose(self, channel: Channel) -> Channel:
        """All that is chosen later sees the evened frames, whose noise is amplified."""
        layout, given = channel.layout, channel.parameters
        if not self.is_asked_for(channel.settings, layout):
            return channel.with_choice(NO_FRAMES) if channel.settings.bleach else channel
        known = _KNOWN.setdefault(channel.sample, {})
        if given.bleach_gains is None:
            curve = known[layout] = known.get(layout) or measure_curve(channel)
            offset = curve.offset if given.bleach_offset is None else given.bleach_offset
            notes = describe(curve._replace(offset=offset))
            channel = channel.with_choice(*notes, bleach_gains=curve.gains, bleach_offset=offset)
        elif len(given.bleach_gains) == (count := layout.shape[layout.bleach_axis or 0]):
            channel = channel.with_choice(GIVEN, bleach_offset=given.bleach_offset or 0)
        else:
            raise ValueError(
                f"bleach_gains has {len(given.bleach_gains)} values, but the image has {count} "
                "frames; leave it unset to have it measured"
            )
        source = _Evened(channel.source, layout, channel.parameters)
        key = layout, channel.parameters.bleach_gains, channel.parameters.bleach_offset
        if key not in known:
            known[key] = sample_channel(source, layout, channel.sample.overlays, channel.number)
        return replace(channel, source=source, sample=known[key])

    def has_work(self, parameters: Parameters) -> bool:
        return any(gain != 1 for gain in parameters.bleach_gains or ())

    def cut(self, parameters: Parameters, layout: Layout, index: Index) -> Parameters:
        gains = _gains(parameters, layout, index)
        return replace(parameters, bleach_gains=tuple(gains.ravel().tolist()))

    def find(self, setup: Setup, patch: Patch, prepared: Sequence[Any]) -> Finding:
        yield
        (piece,) = prepared[0]
        change = np.zeros(piece.pixels.shape, np.float32)
        setup.layout.view(change)[...] = setup.layout.view(
            _gains(setup.parameters, setup.layout, patch.read) - 1
        )
        if piece.outside is not None:
            change *= ~piece.outside
        return change, -change * np.float32(setup.parameters.bleach_offset or 0)

    def remove(self, image: Array, *found: Array) -> Array:
        return _evened(found[0], found[1], image)

    def add(self, parts: Decomposition[Array], *found: Array) -> Decomposition[Array]:
        """``structure`` stays evened, and the other parts make up the image as it was recorded."""
        change, shift = found
        gain = divisor = change + 1
        lost = change * parts.reconstructed + shift
        if parts.shading == "multiplicative":
            divisor = gain * parts.smooth
            smooth = parts.smooth * _share_left(lost, parts.structure * parts.smooth, gain)
        else:
            smooth = parts.smooth + lost
        in_image_units: dict[str, Any] = {
            name: values * gain
            for name in ("oscillatory", "residual", "_texture", "_stripes")
            if (values := getattr(parts, name)) is not None
        }
        return replace(
            parts,
            smooth=smooth,
            reconstructed=parts.reconstructed + lost,
            _gain=divisor,
            _even_out=partial(_evened, change, shift),
            **in_image_units,
        )


def _evened(change: Array, shift: Array, image: Array) -> Array:
    evened: Array = (image - shift) / (1 + change)
    return evened


def _share_left(lost: Any, before: Any, gain: Any) -> Any:
    """``1 + lost / before``. It is held near 1 and the gain, since ``before`` may be about 0."""
    with np.errstate(over="ignore"):
        share = 1 + lost / (before + (before == 0))
    return np.minimum(np.maximum(share, np.minimum(gain, 1) / 2), 2 * np.maximum(gain, 1))


def _gains(parameters: Parameters, layout: Layout, index: Index) -> NDArray[np.float64]:
    """The gains at an index, ready to broadcast. A preview may have binned the planes."""
    axis, gains = layout.bleach_axis, parameters.bleach_gains
    assert axis is not None and gains is not None
    middles = np.arange(index[axis].start, index[axis].stop) + 0.5
    picked = [gains[int(middle * len(gains) / layout.shape[axis])] for middle in middles]
    return np.reshape(picked, [-1 if a == axis else 1 for a in range(len(index))])


@dataclass(frozen=True)
class _Evened:
    """An image that is read box by box, with one channel's curve taken out."""

    source: ArrayLike
    layout: Layout
    parameters: Parameters
    dtype = np.dtype(np.float32)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layout.shape

    def __getitem__(self, index: Index) -> NDArray[Any]:
        change = (_gains(self.parameters, self.layout, index) - 1).astype(np.float32)
        shift = -change * np.float32(self.parameters.bleach_offset or 0)
        return _evened(change, shift, float_pixels(load(self.source[index])))
