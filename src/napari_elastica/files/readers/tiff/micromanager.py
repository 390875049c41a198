"""Micro-Manager's image stack files, with an image for each position, and its NDTiff."""

import json
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_elastica.files.contents import Contents, Scene, filled, leniently, listed
from napari_elastica.files.image import Channel, ImageFile
from napari_elastica.files.lazy import Position
from napari_elastica.files.limits import check_header
from napari_elastica.files.readers.tiff.description import described
from napari_elastica.files.readers.tiff.pages import page_reader, reopened
from napari_elastica.files.readers.tiff.photometry import as_shown
from napari_elastica.files.units import number, origin_of, sizes_of

_MARK = "_MMStack"
_COUNTS = {"T": "Frames", "Z": "Slices", "C": "Channels"}

Places = dict[Position, tuple[Path, int]]
"""The file and the offset of each plane, by its channel, slice and frame."""


def list_positions(path: Path, summary: dict[str, Any], pages: int) -> Contents:
    """The positions of an acquisition, from the index in each of its files."""
    positions: dict[int, Places] = defaultdict(dict)
    for file in _family(path):
        with suppress(*() if file == path else (Exception,)):  # it is reported when its turn comes
            index = _index(file)
            # A file that repeats planes is a copy, or another acquisition.
            if not any(tuple(plane) in positions.get(at, ()) for *plane, at, _ in index):
                for *plane, at, offset in index:
                    positions[at][tuple(plane)] = file, offset
    scenes = [
        Scene(f"Pos{at}", partial(_open, places, summary), _files(places))
        for at, places in sorted(positions.items())
    ]
    planned = int(number(summary.get("Positions")) or 0)
    check_header(planned, _family(path))
    absent = [at for at in range(planned) if at not in positions]
    notes = [f"no file holds position {listed(absent)}"] if absent else []
    held = sum(file == path for places in positions.values() for file, _ in places.values())
    return Contents(scenes, notes + not_in_index(pages - held))


def not_in_index(count: int) -> list[str]:
    """A note on pages that are not read, since nothing says where they belong."""
    return [f"its index leaves out {count} of its pages, which are not read"] if count > 0 else []


def _files(places: Places) -> tuple[Path, ...]:
    return tuple(dict.fromkeys(places[plane][0] for plane in sorted(places)))


def _family(path: Path) -> list[Path]:
    prefix, mark, _ = path.name.rpartition(_MARK)
    alike = [file for file in path.parent.iterdir() if file.name.startswith(prefix + _MARK)]
    others = {file.resolve() for file in alike if mark and file.suffix == path.suffix}
    return [path, *sorted(others - {path})]


def _index(file: Path) -> list[list[int]]:
    with file.open("rb") as stream:
        index = tifffile.read_micromanager_metadata(stream, {"IndexMap"})["IndexMap"]
    return [entry for entry in index.tolist() if entry[-1]]


def _open(places: Places, summary: dict[str, Any]) -> ImageFile:
    axes = "TZC" if summary.get("SlicesFirst", True) else "TCZ"
    at = {plane: tuple(plane["CZT".index(letter)] for letter in axes) for plane in places}
    planned = [int(number(summary.get(_COUNTS[letter])) or 1) for letter in axes]
    outer = np.maximum(planned, np.max(list(at.values()), axis=0) + 1).tolist()
    planes = {}
    for file in reversed(_files(places)):  # so that the first one's description is kept
        with tifffile.TiffFile(file) as tiff:
            key = tiff.pages.first
            image = described(key, axes + key.axes, (*outer, *key.shape))
            offsets = {plane: start for plane, (holder, start) in places.items() if holder == file}
            tiff.filehandle.seek(min(offsets.values()))
            first = tifffile.TiffPage(tiff, 0).tags.valueof("MicroManagerMetadata")
            for plane, offset in offsets.items():
                # tifffile's own frames take the length of a directory for granted.
                frame = tifffile.TiffFrame(tiff, 0, offset=offset, keyframe=key)
                planes[at[plane]] = page_reader(frame, key.shape)
    image = leniently(with_settings, image, summary | (first if isinstance(first, dict) else {}))
    with reopened(key):
        return as_shown(filled(image, np.dtype(key.dtype), planes), key)


def with_settings(image: ImageFile, said: dict[str, Any]) -> ImageFile:
    """Add the sizes, position and channels that a summary and a plane's metadata give."""
    pixel = said.get("PixelSizeUm") or said.get("PixelSize_um"), "µm"
    found = {"T": (said.get("Interval_ms"), "ms"), "Z": (said.get("z-step_um"), "µm")}
    names = list(said.get("ChNames") or ())
    colours = [code and f"{int(code) & 0xFFFFFF:06x}" for code in said.get("ChColors") or ()]
    return replace(
        image,
        sizes=image.sizes | sizes_of(found | {"Y": pixel, "X": pixel}),
        origin=origin_of({letter: (said.get(f"{letter}PositionUm"), "µm") for letter in "ZYX"}),
        channels=tuple(map(Channel.of, names, colours + [""] * len(names))) or image.channels,
    )


def with_ndtiff(image: ImageFile, path: Path) -> ImageFile:
    """Add an NDTiff's channel names and summary. Pycro-Manager writes this format too."""
    with path.open("rb") as file:
        summary = tifffile.read_micromanager_metadata(file, {"Summary"}).get("Summary", {})
    listed = list(summary.get("ChNames") or ())
    names = _channel_names(path.parent, listed) or listed
    colours = dict(zip(listed, summary.get("ChColors") or (), strict=False))
    said = {"ChNames": names, "ChColors": [colours.get(name) for name in names]}
    return with_settings(image, summary | said)


def _channel_names(folder: Path, listed: list[str]) -> list[Any]:
    """The names in the order of tifffile's axis: as they first occur, or else by their number.

    Since version 3.2 the index holds names. Before, the summary or each plane's metadata does.
    """
    planes: dict[Any, tuple[str, int, int]] = {}
    for axes, file, *_, offset, size, _ in tifffile.read_ndtiff_index(folder / "NDTiff.index"):
        if "channel" in axes:
            planes.setdefault(axes["channel"], (file, offset, size))
    if all(isinstance(channel, str) for channel in planes):
        return list(planes)
    names = dict(enumerate(listed))
    for channel in planes.keys() - names.keys():
        file, offset, size = planes[channel]
        with (folder / file).open("rb") as stream:
            stream.seek(offset)
            names[channel] = json.loads(stream.read(size).rstrip(b"\0") or "{}").get("Channel")
    return [names.get(channel) for channel in range(min(planes), max(planes) + 1)]
