"""Group the images of a batch that can share one shading."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_elastica.batch.images import BatchImage, find_images
from napari_elastica.batch.inputs import Inputs
from napari_elastica.files.formats import list_images
from napari_elastica.files.image import ImageFile
from napari_elastica.files.lazy import LazyArray
from napari_elastica.files.masks import laid_over, with_axes_of
from napari_elastica.files.sources import read_carefully
from napari_elastica.flatfield.masking import masked
from napari_elastica.job.arrays import ArrayLike, load
from napari_elastica.job.layout import Index, Layout
from napari_elastica.job.overlay import Overlay, as_field
from napari_elastica.shading import Shading

# Screening microscopes write a file for each channel: r01c01f01p01-ch2sk1.tiff, x_B03_s1_w2.tif.
_CHANNEL_IN_NAME = re.compile(
    r"(?<![a-z])((?:ch|channel)[-_]?\d+)|_[a-p]\d\d(?:_s\d+)?_(w\d)", re.IGNORECASE
)
_MAX_NAMES = 80


class Member(NamedTuple):
    """Where to find an image again, so that it need not stay open."""

    path: Path
    number: int
    pixels: tuple[int, ...]
    files: tuple[Path, ...]


@dataclass(frozen=True)
class Grouping:
    """Turns a batch's images into the fields of view from which a shading is estimated."""

    volume: bool
    mask: ImageFile | None = None
    given_shape: tuple[int, ...] | None = None
    """The shape of the flat field or dark frame, if there is one."""

    def settled(self, image: ImageFile) -> ImageFile:
        """Treat a mosaic as one field if the flat field or dark frame has its stitched size."""
        if image.mosaic and self.given_shape and image.mosaic.has_joined_size(self.given_shape):
            return replace(image, mosaic=None)
        return image

    def fields(self, image: ImageFile) -> tuple[ArrayLike, Layout]:
        """Return the image, or the tiles of a mosaic, masked where the mask is 0."""
        layout = image.layout(self.volume)
        if mosaic := self.settled(image).mosaic:
            return mosaic.fields(self.mask and with_axes_of(self.mask, image), layout)
        return masked(image.data, layout, self.mask and laid_over(self.mask, image)), layout

    def name(self, path: Path, image: ImageFile) -> str:
        """The name of the image's group."""
        return group_name(path, self.settled(image), self.volume)


class Group(Sequence[tuple[ArrayLike, Layout]]):
    """A group's images, opened on demand, with any dark frame subtracted."""

    def __init__(
        self, members: Sequence[Member], grouping: Grouping, dark: NDArray[Any] | None = None
    ) -> None:
        self._members, self._grouping = members, grouping
        self._dark = None if dark is None else Shading(np.ones_like(dark), dark)
        self._list = lru_cache(1)(list_images)

    def __len__(self) -> int:
        return len(self._members)

    def __getitem__(self, number: Any) -> Any:
        member = self._members[number]
        image = self._list(member.path).scenes[member.number].open()
        data, layout = self._grouping.fields(read_carefully(image))
        if self._dark is None:
            return data, layout
        return _Difference(data, as_field(self._dark, layout)[1]), layout


class _Difference(LazyArray):
    def __init__(self, data: ArrayLike, offset: Overlay) -> None:
        super().__init__(data.shape, np.float32)
        self._data, self._offset = data, offset

    def read(self, box: Index) -> NDArray[Any]:
        return load(self._data[box]).astype(np.float32) - self._offset.read(box)


def group_name(path: Path, image: ImageFile, volume: bool) -> str:
    """Name a group by what its images have in common: shape, type and channels."""
    layout = image.layout(volume)
    sides = image.mosaic.tile_shape if image.mosaic else layout.pixels[-2:]
    words = ["x".join(map(str, sides)), image.data.dtype.name]
    words += ["3d"] * (len(layout.axes) == 3) + ["rgb"] * layout.rgb
    words += [f"{layout.channels}ch"] * (layout.channels > 1)
    names = [channel.name for channel in image.channels if channel.name]
    if not names and (match := _CHANNEL_IN_NAME.search(path.name)):
        names = [match[1] or match[2]]
    words += [re.sub(r"\W+", "-", " ".join(names))[:_MAX_NAMES]] * bool(names)
    return "_".join(words).lower()


def find_groups(
    inputs: Inputs, grouping: Grouping, pause: Callable[[], object]
) -> dict[str, list[Member]]:
    """The members of each group. ``pause`` is called for each image, and cancels by raising."""
    groups = defaultdict(list)
    for entry in find_images(inputs):
        pause()
        if isinstance(entry, BatchImage):
            with suppress(Exception):  # it is reported when its turn comes
                image = entry.scene.open()
                pixels = grouping.fields(image)[1].pixels
                member = Member(entry.listed_in, entry.number, pixels, entry.scene.files)
                groups[grouping.name(entry.path, image)].append(member)
    return groups
