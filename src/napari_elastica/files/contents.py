"""The images that a file holds, before any of them is opened."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from napari_elastica.files.image import OTHER, RGB_CHANNELS, Channel, ImageFile, check_size
from napari_elastica.files.lazy import Planes, Position, Rearranged
from napari_elastica.job.layout import Index

Readers = Mapping[Position, Callable[[Index], NDArray[Any]]]


@dataclass(frozen=True)
class Scene:
    """One image of a file: a scene, a series, a position or a well's field."""

    name: str
    open: Callable[[], ImageFile]
    files: tuple[Path, ...] = ()
    """The files or folders that hold its pixels, if that is not just the file that was named."""


@dataclass(frozen=True)
class Contents:
    """The images of a file, and of the other files that it forms one data set with."""

    scenes: Sequence[Scene]
    notes: Sequence[str] = ()
    """Notes on anything that is missing or is skipped."""


def outline(axes: str, shape: Sequence[int]) -> ImageFile:
    """An image that has a shape but no pixels yet."""
    check_size(shape, axes)
    return ImageFile(np.broadcast_to(np.uint8(0), tuple(shape)), axes)


def leniently(describe: Callable[..., ImageFile], image: ImageFile, *more: Any) -> ImageFile:
    """Add metadata to an image. If that fails, return the image as it is, with a note."""
    try:
        return describe(image, *more)
    except Exception as error:  # headers hold all kinds of things
        note = f"some of its metadata is left out, since it cannot be read ({error!r:.80})"
        return replace(image, notes=(*image.notes, note))


def from_planes(described: ImageFile, dtype: DTypeLike, planes: Readers) -> ImageFile:
    """Fill an outline with pixels, given a read function for each plane that exists.

    Each axis is cropped to the range that has planes, and channels without any are dropped. Planes
    that are still missing then are masked.
    """
    if not planes:
        raise ValueError("none of its planes is there")
    shape = described.data.shape
    kept: list[Sequence[int]] = []
    channels, origin = described.channels, dict(described.origin)
    for letter, found in zip(described.axes, map(set, zip(*planes, strict=True)), strict=False):
        kept.append(sorted(found) if letter == "C" else range(min(found), max(found) + 1))
        if letter == "C" and max(found) < len(channels):
            channels = tuple(channels[number] for number in kept[-1])
        elif min(found):
            origin.pop(letter, None)
    outer, notes = [len(taken) for taken in kept], described.notes
    if len(planes) < (declared := math.prod(shape[: len(kept)])):
        gaps = math.prod(outer) - len(planes)
        rest = f", and {gaps} missing between them stay empty" if gaps else ""
        notes += (f"{len(planes)} of its {declared} planes are there{rest}",)

    def read_plane(position: Position, box: Index) -> NDArray[Any] | None:
        read = planes.get(tuple(map(getitem, kept, position)))
        return None if read is None else read(box)

    data = Planes(outer, shape[len(kept) :], dtype, read_plane)
    return replace(described, data=data, channels=channels, origin=origin, notes=notes)


def filled(described: ImageFile, dtype: DTypeLike, planes: Readers) -> ImageFile:
    """``from_planes``, without those axes of length 1 that come before the planes."""
    image = from_planes(described, dtype, planes)
    first = min(image.axes.index("Y"), image.axes.index("X"))
    shape = image.data.shape
    kept = [axis for axis in range(len(shape)) if axis >= first or shape[axis] > 1]
    axes = "".join(image.axes[axis] for axis in kept)
    return replace(image, data=Rearranged(image.data, kept), axes=axes)


def samples_as_channels(image: ImageFile, is_rgb: bool) -> ImageFile:
    """Turn a pixel's samples into channels. With ``is_rgb``, the first three are colours."""
    if "C" in image.axes:
        return replace(image, axes=image.axes.replace("S", OTHER))
    channels = RGB_CHANNELS + (Channel(),) * (image.length("S") - 3) if is_rgb else image.channels
    kept = image.channels if len(image.channels) == image.length("S") else channels
    return replace(image, axes=image.axes.replace("S", "C"), channels=kept)


def listed(names: Sequence[object], most: int = 8) -> str:
    """Join names for a message."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + rest
