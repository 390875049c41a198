"""Zeiss' CZI, of which each scene is one image, with its tiles in their places.

czifile changed its interface in 2026, and Python 3.11 only has the older one. Both list the blocks.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import imagecodecs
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
from napari_elastica.files.image import Channel, ImageFile, check_size
from napari_elastica.files.lazy import paste
from napari_elastica.files.raw import TRUNCATED
from napari_elastica.files.readers.vendors import Shared, library
from napari_elastica.files.units import number, origin_of, sizes_of
from napari_elastica.job.layout import Index

_LZW, _ZSTD, _ZSTD_WITH_HEADER = 2, 5, 6
_DIMENSIONS = "Metadata/Information/Image/Dimensions"


@dataclass(frozen=True)
class _Block:
    """A tile of one plane."""

    entry: Any
    scene: int
    start: dict[str, int]
    shape: tuple[int, ...]
    """The rows, columns and samples that are stored."""
    scale: float
    """Stored pixels for each pixel of the scene's coordinates."""
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, entry: Any) -> "_Block":
        letters = (entry.dims if hasattr(entry, "dims") else entry.axes)[:-1]
        start, stored = (
            dict(zip(letters, v, strict=False)) for v in (entry.start, entry.stored_shape)
        )
        scene: Any = getattr(entry, "scene_index", start.pop("S", 0))
        shape = (stored.pop("Y"), stored.pop("X"), entry.stored_shape[-1])
        if max(stored.values(), default=1) > 1:
            raise ValueError("its blocks span several planes, as in a line scan, which is not read")
        scale = shape[1] / entry.shape[letters.index("X")]
        return cls(entry, max(scene, 0), start, shape, scale, np.dtype(entry.dtype).base)


def list_czi(path: Path) -> Contents:
    """The scenes of a file, at full resolution."""
    shared = Shared(library("czifile").CziFile(path))
    scenes: dict[int, list[_Block]] = defaultdict(list)
    with shared.use() as file:
        if not 0 < file.header.directory_position < path.stat().st_size:
            raise ValueError(TRUNCATED)
        root = ElementTree.fromstring(file.metadata() or "<a/>")
        # Later tiles of a mosaic lie on top.
        for entry in sorted(file.subblock_directory, key=lambda one: one.mosaic_index or 0):
            if entry.file_part:
                raise ValueError("it is split over several files, which is not read")
            block = _Block.of(entry)
            scenes[block.scene].append(block)
    described = {
        int(one.get("Index", -1)): one for one in root.iterfind(f"{_DIMENSIONS}/S/Scenes/*")
    }
    return Contents(
        [
            Scene(
                described.get(index, Element("")).get("Name", ""),
                partial(_open, shared, blocks, root, described.get(index, Element(""))),
            )
            for index, blocks in sorted(scenes.items())
        ]
    )


def _open(shared: Shared, blocks: list[_Block], root: Element, scene: Element) -> ImageFile:
    scale = max(block.scale for block in blocks)
    others = sorted({letter for block in blocks for letter in block.start} - set("TZCYX"))
    letters = [*others, *"TZC"]
    places = np.array([[block.start.get(letter, 0) for letter in letters] for block in blocks])
    places -= [*places.min(axis=0)[:-1], 0]
    tiles: dict[tuple[int, ...], list[_Block]] = defaultdict(list)
    for place, block in zip(map(tuple, places.tolist()), blocks, strict=True):
        if block.scale > 0.9 * scale:  # the others are a pyramid
            tiles[place].append(block)
    finest = [block for some in tiles.values() for block in some]
    corners = np.array([_corner(block, scale) for block in finest])
    top, ends = corners.min(axis=0), corners + [block.shape for block in finest]
    inner = (ends.max(axis=0) - top).tolist()
    check_size(inner, "YXS", piece=max(block.shape for block in finest)[:2])
    axes = "Q" * len(others) + "TZCYX" + "S" * (inner[2] > 1)
    image = outline(axes, (*(places.max(axis=0) + 1), *inner)[: len(axes)])
    dtype = np.result_type(*{block.dtype for block in finest})
    planes = {at: partial(_read, shared, some, scale, top, dtype) for at, some in tiles.items()}
    return squeezed(from_planes(leniently(_described, image, root, scene, scale), dtype, planes))


def _corner(block: _Block, scale: float) -> tuple[int, int, int]:
    return round(block.start["Y"] * scale), round(block.start["X"] * scale), 0


def _read(
    shared: Shared,
    tiles: Sequence[_Block],
    scale: float,
    top: NDArray[np.int_],
    dtype: np.dtype[Any],
    box: Index,
) -> NDArray[Any]:
    cuts = (*box, slice(0, 1))[:3]
    values = np.ma.masked_array(np.zeros([cut.stop - cut.start for cut in cuts], dtype), True)
    for tile in tiles:
        corner = _corner(tile, scale) - top
        spans = zip(corner[:2], tile.shape, cuts, strict=False)
        if all(start < cut.stop and start + length > cut.start for start, length, cut in spans):
            pixels = _pixels(shared, tile)
            paste(
                np.broadcast_to(pixels, (*tile.shape[:2], max(tile.shape[2], cuts[2].stop))),
                corner,
                values,
                cuts,
            )
    return values.reshape(values.shape[: len(box)])


def _pixels(shared: Shared, block: _Block) -> NDArray[Any]:
    entry = block.entry
    with shared.use() as file:
        if hasattr(entry, "read_segment_data"):
            return np.reshape(entry.read_segment_data(file).data(), block.shape)
        if entry.compression not in (_LZW, _ZSTD, _ZSTD_WITH_HEADER):
            return np.reshape(entry.data_segment().data(resize=False), block.shape)
        packed = entry.data_segment().data(raw=True)
    # The older czifile cannot decode these, although ZEN now writes Zstandard by default.
    header = packed[: packed[0]] if entry.compression == _ZSTD_WITH_HEADER else b""
    decode = imagecodecs.lzw_decode if entry.compression == _LZW else imagecodecs.zstd_decode
    data = np.frombuffer(decode(packed[len(header) :]), np.uint8)
    if len(header) == 3 and header[2] & 1:  # all low bytes come before all high ones
        data = data.reshape(block.dtype.itemsize, -1).T.ravel()
    pixels = data.view(block.dtype).reshape(block.shape)
    return pixels[..., [2, 1, 0, 3][: block.shape[2]]] if block.shape[2] > 1 else pixels


def _described(image: ImageFile, root: Element, scene: Element, scale: float) -> ImageFile:
    found: dict[str, tuple[Any, object]] = {
        "T": (root.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment"), "s")
    }
    for letter in "ZYX":
        step = number(root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{letter}']/Value"))
        found[letter] = step and step / (1 if letter == "Z" else scale), "m"
    stage = dict(zip("XY", scene.findtext("CenterPosition", "").split(","), strict=False))
    for position in scene.findall("Positions/Position")[:1]:
        stage |= position.attrib
    shown = [one.findtext("Color") for one in root.iterfind("Metadata/DisplaySetting/Channels/*")]
    channels = root.findall(f"{_DIMENSIONS}/Channels/*")
    return replace(
        image,
        sizes=sizes_of(found),
        origin=origin_of({letter: (stage.get(letter), "µm") for letter in "ZYX"}),
        channels=tuple(
            Channel.of(one.get("Name"), one.findtext("Color") or colour)
            for one, colour in zip(channels, shown + [None] * len(channels), strict=False)
        ),
    )
