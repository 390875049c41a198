"""Each scene of a CZI is one image, with its tiles in their places."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from napari_elastica.files.contents import Contents, Scene, filled, leniently, outline
from napari_elastica.files.image import OTHER, Channel, ImageFile, check_size
from napari_elastica.files.lazy import Position
from napari_elastica.files.raw import TRUNCATED
from napari_elastica.files.readers.czi import tiles
from napari_elastica.files.readers.czi.blocks import Block
from napari_elastica.files.readers.czi.tiles import Tile, finest_scale
from napari_elastica.files.readers.vendors import Shared, library
from napari_elastica.files.units import number, origin_of, sizes_of

_DIMENSIONS = "Metadata/Information/Image/Dimensions"
# Rotations and views are angles, and H is a phase. Illuminations and blocks have no letter here.
_LETTERS = {"R": "A", "V": "A", "H": "P"}
_ENLARGED = "some of its channels or tiles are sampled more coarsely, so their pixels are repeated"
_SEPARATED = "channels that are sampled much more coarsely are separate images, at their own size"
# Noise whose pixels are repeated more often than this looks like objects, and is not removed.
_MAX_REPEATS = 2


def list_czi(path: Path) -> Contents:
    """The scenes of a file, at full resolution."""
    shared = Shared(library("czifile").CziFile(path))
    scenes: dict[int, list[Block]] = defaultdict(list)
    with shared.use() as file:
        if not 0 < file.header.directory_position < path.stat().st_size:
            raise ValueError(TRUNCATED)
        root = ElementTree.fromstring(file.metadata() or "<a/>")
        for entry in file.subblock_directory:
            if entry.file_part:
                raise ValueError("it is split over several files, which is not read")
            block = Block.of(entry)
            scenes[block.scene].append(block)
    listed = root.iterfind(f"{_DIMENSIONS}/S/Scenes/*")
    described = {int(scene.get("Index", -1)): scene for scene in listed}
    images = []
    for index, blocks in sorted(scenes.items()):
        scene, groups = described.get(index, Element("")), _by_sampling(blocks)
        for group in groups:
            channels = "+".join(map(str, sorted({block.start.get("C", 0) + 1 for block in group})))
            name = scene.get("Name", "") + (f"_ch{channels}" if len(groups) > 1 else "")
            images.append(Scene(name, partial(_open, shared, group, root, scene)))
    return Contents(images, [_SEPARATED] if len(images) > len(scenes) else [])


def _by_sampling(blocks: list[Block]) -> list[list[Block]]:
    """Group a scene's blocks, separating any channels that are sampled much more coarsely."""
    channels: dict[int, list[Block]] = defaultdict(list)
    groups: dict[tuple[float, ...], list[Block]] = defaultdict(list)
    for block in blocks:
        channels[block.start.get("C", 0)].append(block)
    finest = finest_scale(blocks)
    for of_channel in channels.values():
        factors = np.divide(finest, finest_scale(of_channel)).round(1)
        groups[tuple(factors) if factors.max() > _MAX_REPEATS else ()] += of_channel
    return [groups[key] for key in sorted(groups)]


def _open(shared: Shared, blocks: list[Block], root: Element, scene: Element) -> ImageFile:
    others = sorted({letter for block in blocks for letter in block.start} - set("TZCYX"))
    stored, steps = _by_plane(blocks, [*others, *"TZC"])
    planes = {at: tiles.without_pyramid(some) for at, some in stored.items()}
    scale = finest_scale([block for some in planes.values() for block in some])
    steps |= {"Y": 1 / scale[0], "X": 1 / scale[1]}
    placed = {at: [Tile.of(block, scale) for block in some] for at, some in planes.items()}
    every = [tile for some in placed.values() for tile in some]
    origin = np.min([tile.corner for tile in every], axis=0).tolist()
    placed = {at: [tile.moved(origin) for tile in some] for at, some in placed.items()}
    sides = np.max([np.add(tile.corner, tile.shape) for tile in every], axis=0) - origin
    samples = max(tile.block.shape[2] for tile in every)
    check_size(sides.tolist(), "YX", piece=np.max([tile.shape for tile in every], axis=0).tolist())
    axes = "".join(_LETTERS.get(letter, OTHER) for letter in others) + "TZCYX" + "S" * (samples > 1)
    image = outline(axes, (*(np.max(list(placed), axis=0) + 1), *sides, samples)[: len(axes)])
    if any(tile.is_enlarged for tile in every):
        image = replace(image, notes=(_ENLARGED,))
    dtype = np.result_type(*{tile.block.dtype for tile in every})
    readers = {at: partial(tiles.read_joined, shared, some, dtype) for at, some in placed.items()}
    image = filled(leniently(_described, image, root, scene, steps), dtype, readers)
    by_image = dict(zip(_in_image(np.array(list(placed))), placed.values(), strict=True))
    pyramids = {}
    for place, at in zip(by_image, planes, strict=True):
        finest = set(planes[at])
        smaller = (block for block in stored[at] if block not in finest)
        pyramids[place] = [Tile.of(block, scale).moved(origin) for block in smaller]
    thinned = partial(tiles.thinned, shared, image, by_image, pyramids)
    return replace(image, mosaic=tiles.as_mosaic(shared, image, by_image), thinned=thinned)


def _by_plane(
    blocks: list[Block], letters: list[str]
) -> tuple[dict[Position, list[Block]], dict[str, float]]:
    """The blocks of each plane, and how many coordinates a step along each axis spans."""
    found = defaultdict(list)
    # Later tiles of a mosaic lie on top.
    for block in sorted(blocks, key=lambda block: block.tile):
        found[tuple(block.start.get(letter, 0) for letter in letters)].append(block)
    places = np.array(list(found))
    places[:, :-1] -= places[:, :-1].min(axis=0)
    sizes = [[block.size.get(letter, 1) for letter in letters[:-1]] + [1] for block in blocks]
    steps = np.maximum(np.gcd.reduce([*places, *sizes]), 1)
    planes = zip((places // steps).tolist(), found.values(), strict=True)
    by_plane = {tuple(at): some for at, some in planes}
    return by_plane, dict(zip(letters, steps.tolist(), strict=True))


def _in_image(places: NDArray[np.int_]) -> list[Position]:
    """Positions of planes, once absent channels and axes of length 1 are left out."""
    places[:, -1] = np.unique(places[:, -1], return_inverse=True)[1]
    return list(map(tuple, places[:, places.any(axis=0)].tolist()))


def _described(
    image: ImageFile, root: Element, scene: Element, steps: dict[str, float]
) -> ImageFile:
    interval = number(root.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment"))
    found: dict[str, tuple[Any, object]] = {"T": (interval and interval * steps["T"], "s")}
    for letter in "ZYX":
        step = number(root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{letter}']/Value"))
        found[letter] = step and step * steps[letter], "m"
    stage = dict(zip("XY", scene.findtext("CenterPosition", "").split(","), strict=False))
    for position in scene.findall("Positions/Position")[:1]:
        stage |= position.attrib
    shown = [tag.findtext("Color") for tag in root.iterfind("Metadata/DisplaySetting/Channels/*")]
    listed = root.findall(f"{_DIMENSIONS}/Channels/*")
    channels = tuple(
        Channel.of(tag.get("Name"), tag.findtext("Color") or colour)
        for tag, colour in zip(listed, shown + [None] * len(listed), strict=False)
    )
    origin = origin_of({letter: (stage.get(letter), "µm") for letter in "ZYX"})
    return replace(image, sizes=sizes_of(found), origin=origin, channels=channels)
