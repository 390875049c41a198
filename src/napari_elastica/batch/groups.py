"""Sort a batch's images into those that can share a shading."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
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
    """All that is kept of an image between two looks at it."""

    path: Path
    number: int
    pixels: tuple[int, ...]


class Group(Sequence[tuple[ArrayLike, Layout]]):
    """Images that are opened only when they are asked for, less a dark frame if there is one."""

    def __init__(
        self, members: Sequence[Member], volume: bool, dark: NDArray[Any] | None = None
    ) -> None:
        self._members, self._volume = members, volume
        self._dark = None if dark is None else Shading(np.ones_like(dark), dark)
        self._list = lru_cache(1)(list_images)

    def __len__(self) -> int:
        return len(self._members)

    def __getitem__(self, number: Any) -> Any:
        member = self._members[number]
        image = self._list(member.path).scenes[member.number].open()
        layout = image.layout(self._volume)
        if self._dark is None:
            return image.data, layout
        return _Difference(image.data, as_field(self._dark, layout)[1]), layout


class _Difference(LazyArray):
    def __init__(self, data: ArrayLike, offset: Overlay) -> None:
        super().__init__(data.shape, np.float32)
        self._data, self._offset = data, offset

    def read(self, box: Index) -> NDArray[Any]:
        return load(self._data[box]).astype(np.float32) - self._offset.read(box)


def group_name(path: Path, image: ImageFile, volume: bool) -> str:
    """What images that share a shading have in common: their planes' shape, type and channels."""
    layout = image.layout(volume)
    words = ["x".join(map(str, layout.pixels[-2:])), image.data.dtype.name]
    words += ["3d"] * (len(layout.axes) == 3) + ["rgb"] * layout.rgb
    words += [f"{layout.channels}ch"] * (layout.channels > 1)
    names = [channel.name for channel in image.channels if channel.name]
    if not names and (found := _CHANNEL_IN_NAME.search(path.name)):
        names = [found[1] or found[2]]
    words += [re.sub(r"\W+", "-", " ".join(names))[:_MAX_NAMES]] * bool(names)
    return "_".join(words).lower()


def find_groups(
    inputs: Inputs, volume: bool, pause: Callable[[], object]
) -> dict[str, list[Member]]:
    """The members of each group. ``pause`` is called for each image, and cancels by raising."""
    groups = defaultdict(list)
    for one in find_images(inputs):
        pause()
        if isinstance(one, BatchImage):
            with suppress(ValueError):  # it is reported when its turn comes
                image = one.scene.open()
                member = Member(one.listed_in, one.number, image.layout(volume).pixels)
                groups[group_name(one.path, image, volume)].append(member)
    return groups
