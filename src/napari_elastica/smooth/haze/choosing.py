"""Measure a channel's haze, turn that into what is removed, and say what was found."""

import math
from dataclasses import replace

import numpy as np

from napari_elastica.job.arrays import as_floats, load
from napari_elastica.job.setup import Channel
from napari_elastica.models.binning import binned
from napari_elastica.models.chosen import Chosen
from napari_elastica.models.filters import blurred
from napari_elastica.models.illumination.surfaces import EVEN
from napari_elastica.notes import LENGTH, NOTHING_REMOVED, Note, Notes, Remedy, note
from napari_elastica.numbers import plain
from napari_elastica.parameters import Parameters
from napari_elastica.smooth.haze.depth import measure_defocus
from napari_elastica.smooth.haze.measuring import (
    BIN,
    Measured,
    filled,
    measure_detail,
    measure_haze,
)
from napari_elastica.smooth.haze.plane import Haze
from napari_elastica.tasks import AUTOMATIC

SIZE_PER_DETAIL = 4.0
"""``haze_size``, the width of the finest haze, as a multiple of the sharpest detail's."""
# Cytoplasm alone can give a ratio of this much, so it counts half as haze.
_DOUBTFUL_RATIO = 0.09
# Below this confidence next to nothing is removed, and from the second on the whole fit is.
_NOTHING, _WHOLE = 0.1, 0.25
# The most glow and scatter that are removed. Half of the glow is reached at this measured glow,
# and half of the scatter at this ratio.
_MOST_GLOW, _MOST_SCATTER, _HALF_GLOW, _HALF_RATIO = 0.63, 0.9, 0.19, 1.16
# Each unit of the amount above 1 adds this to the ratio, the glow and the fog. So a strong setting
# acts even where no haze was measured.
_MORE = 0.3
# The automatic task offers the task haze above this product of the ratio and the glow.
_WORTH_OFFERING = 0.05
# Fine detail counts as bright above this skewness.
_SKEWED = 1.0
# The planes and the side of the column in which a stack is measured.
_COLUMN = 48, 160


def with_haze_measured(channel: Channel) -> Channel:
    """Complete the haze's parameters, once the noise and the range are chosen."""
    given, layout = channel.parameters, channel.layout
    size, profile = given.haze_size, given.haze_profile
    if size is None or profile is None:
        size, measured = _measure(channel)
        if len(layout.axes) == 3:
            measured = measured._replace(defocus=_defocus(channel, layout.axes[0], measured.floor))
        profile = profile or tuple(measured)
    amount, measured = 1.0 if given.haze_amount is None else given.haze_amount, Measured(*profile)
    chosen = replace(given, haze_amount=amount, haze_size=size, haze_profile=profile)
    notes = _what_is_removed(chosen, len(layout.axes) == 3) + _offer_volume(channel, measured)
    return replace(channel, parameters=chosen, notes=notes + channel.notes)


def sign_of_specimen(parameters: Parameters) -> int:
    """The specimen is brighter than its haze, unless the polarity says that it is darker."""
    return -1 if (parameters.polarity or 0) < 0 else 1


def to_remove(parameters: Parameters, is_volume: bool) -> tuple[Haze, Measured, float]:
    """What to remove and what was measured, in scaled intensities, and the share of it that goes.

    All of it changes smoothly with the measurements and with the amount.
    """
    p, sign = Chosen.of(parameters), sign_of_specimen(parameters)
    assert p.haze_amount is not None
    assert p.haze_size is not None
    assert p.haze_profile is not None
    found = Measured(*p.haze_profile).converted(sign / p.span, -sign * p.data_range[0] / p.span)
    found = found._replace(defocus=min(found.defocus, 1) * is_volume)
    more = max(p.haze_amount - 1, 0)
    ratio, glow, fog = (x + more * (x + _MORE) for x in (found.ratio, found.glow, found.fog))
    confidence = _confidence(ratio, found.defocus)
    # In a volume, comparing the planes takes out half of the glow.
    most_glow = _MOST_GLOW / 2 if is_volume else _MOST_GLOW
    haze = Haze(
        p.haze_size / SIZE_PER_DETAIL,
        p.noise_level / p.span,
        fog * (confidence + 0.02),
        confidence * most_glow * glow / (glow + _HALF_GLOW),
        confidence * _MOST_SCATTER * glow / (glow + 1) * ratio**2 / (ratio**2 + _HALF_RATIO**2),
    )
    return haze, found, min(confidence / _WHOLE, 1) * min(p.haze_amount, 1)


def notice_haze(channel: Channel) -> Notes:
    """For the automatic task: offer to remove plain haze, or say that smooth will hold nothing."""
    p, layout, settings = channel.parameters, channel.layout, channel.settings
    if settings.task != AUTOMATIC or p.smooth_model or settings.preset or p.stroke_width is None:
        return ()
    if not p.stroke_width and _has_bright_detail(channel):
        found = _measure(channel)[1]
        if _confidence(found.ratio, 0) > 1 / 2 and found.ratio * found.glow > _WORTH_OFFERING:
            seen = "Out-of-focus haze adds about {} % to the specimen's brightness."
            advice, percent = f"{seen} The task haze removes it.", plain(100 * found.ratio, 2)
            return (note("haze", advice, percent, remedy=Remedy(task="haze"), in_widget=seen),)
    is_even = p.shading_size >= EVEN * max(np.multiply(layout.pixels, layout.spacing))
    is_corrected = p.stripe_strength or p.bleach_gains
    if is_even and settings.parameters.shading_size is None and not is_corrected:
        return (note(NOTHING_REMOVED, "Nothing but noise was worth removing."),)
    return ()


def _has_bright_detail(channel: Channel) -> bool:
    """Whether the objects are bright, or else the fine detail is, as that of spots in fog is."""
    if (channel.parameters.polarity or 0) > 0:
        return True
    bins = filled(binned(np.stack(channel.sample.measurements.windows), (BIN, BIN)))
    fine = bins - blurred(bins, 2)
    return bool(np.mean(fine * fine * fine) > _SKEWED * fine.std() ** 3)


def _confidence(ratio: float, defocus: float) -> float:
    """From 0 for an image without haze to 1 for one that clearly has some."""
    return 1 - (1 - defocus) / (1 + (ratio / _DOUBTFUL_RATIO) ** 4)


def _measure(channel: Channel) -> tuple[float, Measured]:
    """The haze's size, and the rest in the image's units."""
    p, sample = channel.parameters, channel.sample.measurements
    sign = sign_of_specimen(p)
    windows, noise = sign * np.stack(sample.windows), p.noise_level / sample.span
    size = p.haze_size or SIZE_PER_DETAIL * measure_detail(windows, noise)
    found = measure_haze(windows, noise, size / SIZE_PER_DETAIL, channel.layout.spacing[-2:])
    return size, found.converted(sign * sample.span, sample.data_range[0])


def _defocus(channel: Channel, depth: int, floor: float) -> float:
    """Measure a column along an axis, around the brightest bin of the sample's first thumbnail."""
    layout, sample, sign = channel.layout, channel.sample, sign_of_specimen(channel.parameters)
    thumbnail, index = sample.thumbnails[0], list(sample.indices[0])
    brightness = np.nan_to_num(sign * thumbnail.values.mean(axis=0), nan=-math.inf)
    brightest = np.unravel_index(brightness.argmax(), brightness.shape)
    middles = {depth: layout.shape[depth] // 2} | {
        axis: index[axis].start + int(at) * side
        for axis, at, side in zip(layout.axes, brightest, thumbnail.factors, strict=True)
    }
    for axis, middle in middles.items():
        side = min(_COLUMN[axis != depth], layout.shape[axis])
        start = min(max(middle - side // 2, 0), layout.shape[axis] - side)
        index[axis] = slice(start, start + side)
    piece = sample.overlays.piece(load(channel.source[tuple(index)]), tuple(index))
    axes = (depth, *layout.axes[-2:])
    column = np.moveaxis(as_floats(piece.counted, np.float64), axes, (0, 1, 2))
    column = column.reshape(*column.shape[:3], -1)[..., : layout.colours].mean(axis=3)
    span = sample.measurements.span
    bins = np.clip(sign * (binned(column, (BIN, BIN)) - floor) / span, -100, 100)
    noise, steps = channel.parameters.noise_level / span, [BIN * s for s in layout.spacing[-2:]]
    return measure_defocus(filled(bins.astype(np.float32)), noise, steps)


def _offer_volume(channel: Channel, measured: Measured) -> Notes:
    """Point out a widefield stack that is solved plane by plane."""
    layout = channel.layout
    others = (layout.channel_axis, layout.time_axis)
    stacked = [axis for axis in layout.outer_axes if axis not in others and layout.shape[axis] > 4]
    if len(layout.axes) > 2 or not stacked or _defocus(channel, stacked[-1], measured.floor) < 0.5:
        return ()
    reason = "The planes look like a z-stack, and in 3-D far more of their haze is removed"
    remedy, advice = Remedy(option="volume"), ": give three axes, or --volume."
    return (note("z-stack", reason + advice, remedy=remedy, in_widget=f"{reason}."),)


def _what_is_removed(p: Parameters, is_volume: bool) -> tuple[Note, ...]:
    assert p.haze_profile is not None
    found, amount = Measured(*p.haze_profile), p.haze_amount or 0
    defocus = found.defocus * is_volume
    if not amount:
        return (note("haze", "No haze was removed, as its amount is set to 0."),)
    if amount <= 1 and _confidence(found.ratio, defocus) < _NOTHING:
        return (note(NOTHING_REMOVED, "No haze was worth removing."),)
    setting = "" if amount == 1 else f", with the amount set to {plain(amount)}"
    sentence = f"Removed haze down to patches of {LENGTH}{setting}. "
    sentence += "It added about {} to the specimen's own brightness of {}."
    numbers = p.haze_size or 0, found.ratio * found.brightness, found.brightness
    notes = [note("haze", sentence, *(plain(number, 2) for number in numbers))]
    if defocus > 1 / 2:
        notes += [note("haze", "Light that is sharper in another plane was removed too.")]
    return tuple(notes)
