"""Nikon's ND2, of which each stage position is one image."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from napari_elastica.files.contents import Contents, Scene, filled, leniently, outline
from napari_elastica.files.image import OTHER, Channel, ImageFile
from napari_elastica.files.limits import check_header
from napari_elastica.files.readers.vendors import Shared, library
from napari_elastica.files.units import origin_of, sizes_of
from napari_elastica.job.layout import Index

_PICTURE = "ImageMetadataSeqLV|0"


def list_nd2(path: Path) -> Contents:
    """The positions of a file."""
    shared = Shared(library("nd2").ND2File(path))
    with shared.use() as file, file:
        count = file.sizes.get("P", 1)
        frames = math.prod(length for letter, length in file.sizes.items() if letter not in "CYXS")
        check_header(frames * file.sizes.get("C", 1), [path])
        beyond = file.attributes.sequenceCount - frames
        loops = [loop for loop in file.experiment if loop.type == "XYPosLoop"]
        names = dict(enumerate(point.name for loop in loops for point in loop.parameters.points))
    scenes = [Scene(names.get(p) or f"Pos{p}", partial(_open, shared, p)) for p in range(count)]
    note = f"its loops leave out the last {beyond} of its frames, which are not read"
    return Contents(scenes, [note] if beyond > 0 else [])


def _open(shared: Shared, position: int) -> ImageFile:
    with shared.use() as file, file:
        loops = {letter: length for letter, length in file.sizes.items() if letter not in "CYXS"}
        channels, samples = file.attributes.channelCount or 1, file.components_per_channel
        frame = (channels, file.attributes.heightPx, file.attributes.widthPx, samples)
        numbers = np.arange(math.prod(loops.values())).reshape(list(loops.values()))
        if "P" in loops:
            numbers = numbers.take(position, list(loops).index("P"))
        axes = "".join(letter if letter in "TZ" else OTHER for letter in loops if letter != "P")
        # An acquisition that was stopped has fewer frames than its loops.
        taken = max(file.attributes.sequenceCount, 1)
        counts = _sample_counts(file, channels, samples)
        groups = _groups(counts)
        inner = (*frame[1:3], len(groups[0]))[: 3 if len(groups[0]) > 1 else 2]
        shape = (*numbers.shape, len(groups), *inner)
        image = outline(f"{axes}CYXS"[: len(shape)], shape)
        planes = {
            (*at, channel): partial(_read, shared, int(numbers[at]), frame, group)
            for at, (channel, group) in product(np.ndindex(numbers.shape), enumerate(groups))
            if numbers[at] < taken
        }
        image = leniently(_described, image, file, counts)
        image = leniently(_placed, image, file, int(numbers.min()))
        return filled(image, file.dtype, planes)


def _sample_counts(file: Any, channels: int, samples: int) -> list[int]:
    """The number of samples in each channel. The library assumes that all have as many."""
    if channels > 1 and samples > 1 and not file.is_legacy:
        with suppress(KeyError, AttributeError, TypeError):
            (picture,) = file.unstructured_metadata(strip_prefix=False, include={_PICTURE}).values()
            planes = picture["SLxPictureMetadata"]["sPicturePlanes"]["sPlaneNew"]
            counts = [plane["uiCompCount"] for plane in planes.values()]
            if sum(counts) == channels * samples:
                return counts
    return [samples] * channels


def _groups(counts: list[int]) -> list[list[int]]:
    """Where each channel's samples lie in a stored pixel, in which colour has blue first.

    Unless all channels are colour, each sample becomes a channel. The format has no alpha.
    """
    places = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    groups = [(some[::-1] if len(some) == 3 else some).tolist() for some in places]
    return groups if set(counts) == {3} else [[place] for some in groups for place in some]


def _read(
    shared: Shared, number: int, frame: tuple[int, ...], group: list[int], box: Index
) -> NDArray[Any]:
    # The library memory-maps the file. Closing it each time frees what has been read.
    with shared.use() as file, file:
        stored = file.read_frame(number).reshape(frame)
        if min(frame[0], frame[-1]) > 1 and stored.strides[0] == stored.itemsize:
            # Where rows are padded, the library steps from channel to channel by one sample only.
            stored = as_strided(stored, strides=(frame[-1] * stored.itemsize, *stored.strides[1:]))
        places = [divmod(place, frame[-1]) for place in group]
        values = np.stack([stored[channel, *box[:2], sample] for channel, sample in places], -1)
        del stored
    return values[..., box[2] if len(box) > 2 else 0]


def _described(image: ImageFile, file: Any, counts: list[int]) -> ImageFile:
    found: dict[str, tuple[Any, object]] = {}
    for loop in file.experiment:
        if loop.type in ("TimeLoop", "NETimeLoop"):
            timing = loop.parameters if loop.type == "TimeLoop" else loop.parameters.periods[0]
            found["T"] = timing.periodDiff.avg or timing.periodMs, "ms"
    channels = getattr(file.metadata, "channels", None) or ()
    known = channels[0].volume.axesCalibrated if channels else (True,) * 3
    for letter, step, is_known in zip("XYZ", file.voxel_size(), known, strict=True):
        found[letter] = step * is_known, "µm"
    named = [Channel.of(c.channel.name, bytes(c.channel.color[:3]).hex()) for c in channels]
    if set(counts) != {3}:
        pairs = zip(named, counts, strict=False)
        named = [part for c, count in pairs for part in (c.colours() if count == 3 else [c])]
    return replace(image, sizes=sizes_of(found), channels=tuple(named))


def _placed(image: ImageFile, file: Any, frame: int) -> ImageFile:
    if file.is_legacy:
        return image
    stage = file.frame_metadata(frame).channels[0].position.stagePositionUm
    places = {letter: (at, "µm") for letter, at in zip("XYZ", stage, strict=True)}
    return replace(image, origin=origin_of(places))
