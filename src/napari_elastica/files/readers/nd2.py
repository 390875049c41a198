"""Nikon's ND2, of which each stage position is one image."""

import math
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.files.contents import (
    Contents,
    Scene,
    from_planes,
    leniently,
    outline,
    squeezed,
)
from napari_elastica.files.image import Channel, ImageFile
from napari_elastica.files.readers.vendors import Shared, library
from napari_elastica.files.units import origin_of, sizes_of
from napari_elastica.job.layout import Index


def list_nd2(path: Path) -> Contents:
    """The positions of a file."""
    shared = Shared(library("nd2").ND2File(path))
    with shared.use() as file, file:
        count = file.sizes.get("P", 1)
        loops = [loop for loop in file.experiment if loop.type == "XYPosLoop"]
        names = dict(enumerate(point.name for loop in loops for point in loop.parameters.points))
    return Contents(
        [Scene(names.get(p) or f"Pos{p}", partial(_open, shared, p)) for p in range(count)]
    )


def _open(shared: Shared, position: int) -> ImageFile:
    with shared.use() as file, file:
        loops = {letter: length for letter, length in file.sizes.items() if letter not in "CYXS"}
        channels, samples = file.sizes.get("C", 1), file.sizes.get("S", 1)
        frame = (channels, file.attributes.heightPx, file.attributes.widthPx, samples)
        numbers = np.arange(math.prod(loops.values())).reshape(list(loops.values()))
        if "P" in loops:
            numbers = numbers.take(position, list(loops).index("P"))
        axes = "".join(letter if letter in "TZ" else "Q" for letter in loops if letter != "P")
        inner = frame[1 : 4 if samples > 1 else 3]
        image = outline(
            f"{axes}CYXS"[: len(axes) + 1 + len(inner)], (*numbers.shape, channels, *inner)
        )
        # An acquisition that was stopped has fewer frames than its loops.
        taken = file.attributes.sequenceCount
        planes = {
            (*at, channel): partial(_read, shared, int(numbers[at]), frame, channel)
            for at, channel in product(np.ndindex(numbers.shape), range(channels))
            if numbers[at] < max(taken, 1)
        }
        image = leniently(_placed, leniently(_described, image, file), file, int(numbers.min()))
        return squeezed(from_planes(image, file.dtype, planes))


def _read(
    shared: Shared, number: int, frame: tuple[int, ...], channel: int, box: Index
) -> NDArray[Any]:
    # The library maps the file, so it is closed each time, lest all that was read stay in memory.
    with shared.use() as file, file:
        plane = file.read_frame(number).reshape(frame)[channel]
        values = np.array((plane if frame[-1] > 1 else plane[..., 0])[box])
        del plane
    return values


def _described(image: ImageFile, file: Any) -> ImageFile:
    found: dict[str, tuple[Any, object]] = {}
    for loop in file.experiment:
        if loop.type in ("TimeLoop", "NETimeLoop"):
            timing = loop.parameters if loop.type == "TimeLoop" else loop.parameters.periods[0]
            found["T"] = timing.periodDiff.avg or timing.periodMs, "ms"
    channels = getattr(file.metadata, "channels", None) or ()
    known = channels[0].volume.axesCalibrated if channels else (True,) * 3
    for letter, step, is_known in zip("XYZ", file.voxel_size(), known, strict=True):
        found[letter] = step * is_known, "µm"
    return replace(
        image,
        sizes=sizes_of(found),
        channels=tuple(
            Channel.of(one.channel.name, bytes(one.channel.color[:3]).hex()) for one in channels
        ),
    )


def _placed(image: ImageFile, file: Any, frame: int) -> ImageFile:
    if file.is_legacy:
        return image
    stage = file.frame_metadata(frame).channels[0].position.stagePositionUm
    places = {letter: (at, "µm") for letter, at in zip("XYZ", stage, strict=True)}
    return replace(image, origin=origin_of(places))
