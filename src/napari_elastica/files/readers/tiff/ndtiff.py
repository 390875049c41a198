"""NDTiff, of Micro-Manager and Pycro-Manager, whose index says which plane lies where."""

import json
from pathlib import Path
from typing import Any

import tifffile

from napari_elastica.files.image import ImageFile
from napari_elastica.files.readers.tiff.micromanager import with_settings


def with_ndtiff(image: ImageFile, path: Path) -> ImageFile:
    """Add the names of the channels, and what the summary says."""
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
    for number in planes.keys() - names.keys():
        file, offset, size = planes[number]
        with (folder / file).open("rb") as stream:
            stream.seek(offset)
            names[number] = json.loads(stream.read(size).rstrip(b"\0") or "{}").get("Channel")
    return [names.get(number) for number in range(min(planes), max(planes) + 1)]
