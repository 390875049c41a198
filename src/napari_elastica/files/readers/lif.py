"""Leica's LIF, of which each series, and each tile of a tile scan, is one image.

liffile finds the description and the blocks of pixels. Its own list of images loses those that
share a name, and it reads whole planes only, so a block is addressed by the strides declared.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from napari_elastica.files.contents import Contents, Scene, filled, listed, outline
from napari_elastica.files.image import OTHER, Channel, ImageFile
from napari_elastica.files.limits import check_counts, check_header
from napari_elastica.files.raw import TRUNCATED
from napari_elastica.files.readers.vendors import library
from napari_elastica.files.units import origin_of, sizes_of
from napari_elastica.job.layout import Index

_Sample = tuple[int, np.dtype[Any]]

# By DimID. 5 and 9 are the wavelengths of emission and excitation, 6 is a rotation, 10 a tile.
_LETTERS = {"1": "X", "2": "Y", "3": "Z", "4": "T", "5": "E", "6": "A", "9": "E", "10": "M"}
_DESCRIPTION = "Data/Image/ImageDescription"
_SETTINGS = "Data/Image/Attachment[@Name='HardwareSetting']/*"
_RGB_TAGS = ["1", "2", "3"]
_TINTS = {
    "red": "ff0000",
    "green": "00ff00",
    "blue": "0000ff",
    "cyan": "00ffff",
    "magenta": "ff00ff",
    "yellow": "ffff00",
    "gray": "ffffff",
}


class _Axis(NamedTuple):
    letter: str
    length: int
    stride: int
    step: tuple[float, str]


def list_lif(path: Path) -> Contents:
    """The series of a file, named by their place in its tree."""
    with library("liffile").LifFile(path) as file:
        blocks = {name: (block.offset, block.size) for name, block in file.memory_blocks.items()}
        elements = [found for top in file.xml_element.findall("Element") for found in _walk(top)]
    scenes, others = [], []
    for name, element in elements:
        if element.find("Data/SingleMoleculeDetection") is not None:
            others.append(name)
        elif element.find(_DESCRIPTION) is not None:
            memory = element.find("Memory")
            block = None if memory is None else blocks.get(memory.get("MemoryBlockID"))
            tiles = max((a.length for a in _axes(element) if a.letter == "M"), default=1)
            check_counts(tiles, 1, [path])
            for tile in range(tiles):
                opener = partial(_open, path, element, block, tile)
                scenes.append(Scene(name if tiles == 1 else f"{name}_tile{tile + 1}", opener))
    return Contents(scenes, [f"photon records are not read: {listed(others)}"] if others else [])


def _walk(element: Element, name: str = "") -> Iterator[tuple[str, Element]]:
    yield name, element
    for child in element.findall("Children/Element"):
        yield from _walk(child, f"{name}/{child.get('Name', '')}".removeprefix("/"))


def _axes(element: Element) -> list[_Axis]:
    """The axes longer than 1, the slowest first."""
    axes = []
    for dimension in element.findall(f"{_DESCRIPTION}/Dimensions/*"):
        if (length := int(dimension.attrib["NumberOfElements"])) > 1:
            step = float(dimension.get("Length", 0)) / (length - 1), dimension.get("Unit", "")
            letter = _LETTERS.get(dimension.attrib["DimID"], OTHER)
            axes.append(_Axis(letter, length, int(dimension.attrib["BytesInc"]), step))
    return sorted(axes, key=lambda axis: -axis.stride)


def _open(path: Path, element: Element, block: tuple[int, int] | None, tile: int) -> ImageFile:
    if block is None or sum(block) > path.stat().st_size:
        raise ValueError(TRUNCATED)
    start = sum(tile * axis.stride for axis in _axes(element) if axis.letter == "M")
    axes, notes = _with_rows([axis for axis in _axes(element) if axis.letter != "M"])
    outer, plane = axes[:-2], axes[-2:]
    channels = element.findall(f"{_DESCRIPTION}/Channels/*")
    channels.sort(key=lambda channel: (channel.get("ChannelTag"), int(channel.attrib["BytesInc"])))
    is_rgb = [channel.get("ChannelTag") for channel in channels] == _RGB_TAGS
    groups = [channels] if is_rgb else [[channel] for channel in channels]
    check_header(math.prod(axis.length for axis in outer) * len(groups), [path])
    planes = {}
    extent = sum((axis.length - 1) * axis.stride for axis in plane)
    for at, number in product(np.ndindex(*(axis.length for axis in outer)), range(len(groups))):
        corner = start + sum(k * axis.stride for k, axis in zip(at, outer, strict=True))
        samples = [(corner + int(c.attrib["BytesInc"]), _dtype(c)) for c in groups[number]]
        if all(offset + extent + dtype.itemsize <= block[1] for offset, dtype in samples):
            planes[*at, number] = partial(_read, path, block, plane, samples)
    letters = "".join(axis.letter for axis in outer) + "CYX" + "S" * is_rgb
    shape = [*(axis.length for axis in outer), len(groups), *(axis.length for axis in plane), 3]
    inverted = tuple(channel.get("IsLUTInverted") == "1" for channel in channels)
    image = replace(
        outline(letters, shape[: len(letters)]),
        sizes=sizes_of({axis.letter: axis.step for axis in axes if axis.letter in "TZYX"}),
        origin=origin_of(_stage(element, tile)),
        channels=() if is_rgb else _channels(element, channels),
        notes=notes,
        inverted=inverted if any(inverted) and not is_rgb else (),
    )
    return filled(image, np.result_type(*map(_dtype, channels)), planes)


def _with_rows(axes: list[_Axis]) -> tuple[list[_Axis], tuple[str, ...]]:
    """The axes with the scanned plane as Y and X, which a vertical section has as Z and X."""
    if len(axes) < 2 or axes[-1].letter != "X":
        raise ValueError("it is a line or a point, not an image")
    rows = axes[-2].letter
    if rows == "Y":
        return axes, ()
    swap = {"Y": "Z" if rows == "Z" else "Q"}
    outer = [axis._replace(letter=swap.get(axis.letter, axis.letter)) for axis in axes[:-2]]
    note = f"it was scanned in X and {rows}, so {rows} is written as Y"
    return [*outer, axes[-2]._replace(letter="Y"), axes[-1]], (note,)


def _dtype(channel: Element) -> np.dtype[Any]:
    size = next(size for size in (1, 2, 4, 8) if int(channel.attrib["Resolution"]) <= 8 * size)
    return np.dtype(f"<{'f' if channel.get('DataType') == '1' else 'u'}{size}")


def _read(
    path: Path, block: tuple[int, int], plane: list[_Axis], samples: list[_Sample], box: Index
) -> NDArray[Any]:
    mapped = np.memmap(path, np.uint8, "r", block[0], (block[1],))
    shape, strides = [axis.length for axis in plane], [axis.stride for axis in plane]
    values = [np.ndarray(shape, dtype, mapped, at, strides)[box[:2]] for at, dtype in samples]
    return np.stack(values, -1)[..., box[2] if len(box) > 2 else 0]


def _stage(element: Element, tile: int) -> dict[str, tuple[Any, object]]:
    tiles = element.findall("Data/Image/Attachment[@Name='TileScanInfo']/Tile")
    if tile < len(tiles):
        return {letter: (tiles[tile].get(f"Pos{letter}"), "m") for letter in "ZYX"}
    said = {key: value for tag in element.findall(_SETTINGS) for key, value in tag.items()}
    names = {"Z": "ZPosition", "Y": "StagePosY", "X": "StagePosX"}
    return {letter: (said.get(name), "m") for letter, name in names.items()}


def _channels(element: Element, channels: list[Element]) -> tuple[Channel, ...]:
    """The dye of each channel, or else of the detectors in use, and its table's colour."""
    dyes = [tag.findtext("ChannelProperty[Key='DyeName']/Value") for tag in channels]
    for scans in (_SETTINGS, f"{_SETTINGS}/LDM_Block_Sequential_List/*"):
        used = [dye for scan in element.findall(scans) for dye in _dyes_in_use(scan)]
        if not any(dyes) and len(used) == len(channels):
            dyes = used
    colours = (_TINTS.get(channel.get("LUTName", "").lower()) for channel in channels)
    names = ((dye or "").removeprefix("Leica/") for dye in dyes)
    return tuple(map(Channel.of, names, colours))


def _dyes_in_use(scan: Element) -> list[str | None]:
    dyes = {band.get("Channel"): band.get("DyeName") for band in scan.findall("*/MultiBand")}
    return [dyes.get(tag.get("Channel")) for tag in scan.findall("*/Detector[@IsActive='1']")]
