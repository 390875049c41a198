"""Test whether fields share one shading, and which of them do.

A shading is estimated without some of the fields, and has to flatten those. A field is judged by
the illumination that it shows by itself, before and after.
"""

from collections import Counter
from contextlib import suppress
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from napari_elastica.flatfield.estimating import BinnedFields
from napari_elastica.flatfield.gain_and_offset import LEAST_FIELDS
from napari_elastica.flatfield.shared_background import Planes
from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.field_sample import Images
from napari_elastica.job.layout import Layout
from napari_elastica.models.binning import binned
from napari_elastica.models.illumination.surfaces import FLOOR, QUADRATIC
from napari_elastica.models.illumination.thumbnail import Thumbnail
from napari_elastica.shading import Shading

_FOLDS = 4
_LEAST_TO_TRAIN = 4
# Unevenness has clearly changed if it is this many times as large, or as small.
_CLEARLY = 2
# Unevenness is certain at this many standard errors.
_CERTAIN = 4
# An image is judged by at most this many planes of each channel.
_PLANES = 3


class _Verdict(Enum):
    """What a shading does to the background of one plane."""

    FLATTENS = auto()
    SPOILS = auto()
    STAYS_EVEN = auto()
    UNCLEAR = auto()


def shared_shading(images: Images) -> Shading | None:
    """The shading that most of the images share, or None if they show no evidence of one."""
    if len(images) < LEAST_FIELDS:
        return None
    with suppress(ValueError):  # too few of them agree, or they all show one scene
        fields = BinnedFields(images)
        members = np.arange(fields.count)
        for _ in range(2):  # the second round is without those that spoke against the first
            verdicts = _held_out(fields, members)
            agrees = np.array([_Verdict.SPOILS not in of_field for of_field in verdicts])
            members = members[agrees]
            if agrees.all():
                break
        for channel, of_channel in enumerate(zip(*verdicts, strict=True)):
            counts = Counter(of_channel)
            is_black = counts[_Verdict.STAYS_EVEN] > fields.count / 2
            if counts[_Verdict.FLATTENS] > fields.count / 2 or (
                is_black and _has_one_gain(fields, members, channel)
            ):
                return fields.shading(members)
    return None


def follows(shading: Shading, data: ArrayLike, layout: Layout) -> bool:
    """Whether an image may have this shading. It does unless its own background speaks against."""
    fields = BinnedFields([(data, layout)], _PLANES)
    maps = (
        np.moveaxis(values, -1, 0) if layout.rgb else values.reshape(-1, *values.shape[-2:])
        for values in (shading.gain, shading.offset)
    )
    gains, offsets = (binned(values, fields.factors) for values in maps)
    return not any(
        [_verdict(plane, gain, offset) for plane in planes].count(_Verdict.SPOILS) > len(planes) / 2
        for planes, gain, offset in zip(fields.bins, gains, offsets, strict=True)
    )


def _held_out(fields: BinnedFields, members: NDArray[np.intp]) -> list[list[_Verdict]]:
    """For each member and channel, the verdict on an estimate that was made without it."""
    verdicts = []
    for held in np.array_split(members, _FOLDS):
        estimates = fields.estimates(np.setdiff1d(members, held), _LEAST_TO_TRAIN)
        pairs = list(zip(fields.bins, estimates, strict=True))
        verdicts += [
            [_verdict(planes[number], found.gain, found.offset) for planes, found in pairs]
            for number in held
        ]
    return verdicts


def _has_one_gain(fields: BinnedFields, members: NDArray[np.intp], channel: int) -> bool:
    """Whether the objects in either half of the fields show the same uneven gain.

    That is the only evidence on a black background.
    """
    first, second = (
        fields.estimates(half, _LEAST_TO_TRAIN)[channel].gain for half in np.array_split(members, 2)
    )
    disagreement = max(float(np.std(first - second)), _CLEARLY * FLOOR)
    return bool(np.std(first + second) > _CLEARLY * disagreement)


def _verdict(plane: Planes, gain: Planes, offset: Planes) -> _Verdict:
    if not np.fmax.reduce(plane, None) > np.fmin.reduce(plane, None):
        return _Verdict.UNCLEAR
    raw, corrected = (
        Thumbnail(values[np.newaxis], (plane.shape, (1, 1)), (1, 1))
        for values in (plane, (plane - offset) / gain)
    )
    before, after = (
        thumbnail.unit * float(thumbnail.surfaces().of_step(QUADRATIC).std())
        for thumbnail in (raw, corrected)
    )
    if _CLEARLY * after < before:
        return _Verdict.FLATTENS
    if after < FLOOR / _CLEARLY * corrected.unit:
        return _Verdict.STAYS_EVEN
    is_worse = after > _CLEARLY**2 * before or (
        after > before and corrected.surfaces().certainty(QUADRATIC) > _CERTAIN
    )
    return _Verdict.SPOILS if is_worse else _Verdict.UNCLEAR
