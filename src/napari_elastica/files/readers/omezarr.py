"""OME-Zarr images, collections and plates, and bare zarr arrays."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_elastica.files.contents import Contents, Scene, listed
from napari_elastica.files.image import OTHER, Channel, ImageFile, check_size
from napari_elastica.files.readers.bare import bare_image
from napari_elastica.files.units import Quantity, positive, unit_name

_LETTERS = {"time": "T", "channel": "C"}
_NAMES = {
    **dict.fromkeys(("z", "depth", "slice", "plane"), "Z"),
    **dict.fromkeys(("t", "time", "frame"), "T"),
    **dict.fromkeys(("c", "channel"), "C"),
    **dict.fromkeys(("wavelength", "lambda"), "E"),
    **dict.fromkeys(("p", "pos", "position", "tile", "scene", "field", "well", "phase"), OTHER),
    "y": "Y",
    "x": "X",
    "angle": "A",
}
# What libraries call an axis that was given no name.
_UNNAMED = re.compile(r"(q|i|none|dim|axis)?[-_ ]*\d*")
_BARE = "bare array"
_EXTRAS = (_BARE, "label image", "macro image", "thumbnail", "thumbnail image")


def list_zarr(path: Path) -> Contents:
    """The image at the top of a store, or else those that it holds."""
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array) or "multiscales" in _metadata(node):
        notes = ["passed over: its labels"] if (path / "labels").is_dir() else []
        return Contents([Scene("", partial(_open, path))], notes)
    named = dict(_fields(path) if "plate" in _metadata(node) else _members(path))
    absent = [place for place in named if not (path / place).is_dir()]
    extras = [place for place, name in named.items() if name.lower() in _EXTRAS]
    places = [place for place in named if place not in absent + extras]
    if not places:
        raise ValueError("it is a zarr group that holds no OME-Zarr image; name an array inside it")
    passed = [f"{place} ({named[place]})" for place in extras]
    notes = [f"passed over: {listed(passed)}"] if extras else []
    notes += [f"images that it lists are missing: {listed(absent)}"] if absent else []
    if "bioformats2raw.layout" in _metadata(node) and places == ["0"]:
        return Contents([Scene("", partial(_open, path / "0"))], notes)
    scenes = [Scene(named[p], partial(_open, path / p), (path / p,)) for p in places]
    return Contents(scenes, notes)


def _metadata(node: zarr.Group | Path) -> dict[str, Any]:
    """A group's OME attributes. Since version 0.5 they lie under a key of their own."""
    attributes: Any = (zarr.open(node, mode="r") if isinstance(node, Path) else node).attrs
    return dict(attributes.get("ome", attributes))


def _fields(plate: Path) -> Iterator[tuple[str, str]]:
    """The place and the name of each field of each well."""
    for well in (one["path"] for one in _metadata(plate)["plate"]["wells"]):
        if not (plate / well).is_dir():
            yield well, well
            continue
        for field in _metadata(plate / well)["well"]["images"]:
            yield f"{well}/{field['path']}", f"{well.replace('/', '')}_{field['path']}"


def _members(root: Path, within: str = "") -> Iterator[tuple[str, str]]:
    """The place and the name of each image below a group, such as a well or a file's series."""
    folders = [one.name for one in (root / within).iterdir() if is_zarr(one)]
    for folder in sorted(folders, key=lambda name: (len(name), name)):
        place = within + folder
        said = _metadata(root / place)
        if folder == "labels" or "image-label" in said:
            yield place, "label image"
        elif "multiscales" in said:
            own = said["multiscales"][0].get("name")
            is_series = "bioformats2raw.layout" in _metadata(root)
            yield place, str(own) if own and is_series else place
        elif "plate" in said:
            yield from ((f"{place}/{at}", f"{place}_{name}") for at, name in _fields(root / place))
        elif isinstance(zarr.open(root / place, mode="r"), zarr.Array):
            yield place, _BARE
        else:
            yield from _members(root, f"{place}/")


def is_zarr(folder: Path) -> bool:
    """Whether a folder is a zarr array or group."""
    return any(os.path.exists(folder / mark) for mark in ("zarr.json", ".zarray", ".zgroup"))


def _open(path: Path) -> ImageFile:
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        image = _lone_array(node)
    else:
        image = _finest_level(path, _metadata(node))
    check_size(image.data.shape, image.axes, piece=image.data.chunks)
    return image


def _lone_array(array: zarr.Array[Any]) -> ImageFile:
    """An array outside an image. Zarr 3 and xarray may have named its dimensions."""
    names: Any = getattr(array.metadata, "dimension_names", None)
    names = names or array.attrs.get("_ARRAY_DIMENSIONS") or ()
    axes = _letters([{"name": name} for name in names])
    guessed = bare_image(array)
    if len(axes) != array.ndim or axes.count("Y") != 1 or axes.count("X") != 1:
        return guessed
    is_colour = axes.endswith(("YXC", f"YX{OTHER}", "YXQ")) and guessed.axes.endswith("S")
    return replace(guessed, axes=axes[:-1] + "S") if is_colour else ImageFile(array, axes)


def _finest_level(path: Path, said: dict[str, Any]) -> ImageFile:
    image = said["multiscales"][0]
    level = image["datasets"][0]
    array = zarr.open_array(path / level["path"], mode="r")
    described = [a if isinstance(a, dict) else {"name": a} for a in image.get("axes", "tczyx")]
    axes = _letters(described)
    if axes.endswith("QQ") and not set("YX") & set(axes):  # the format only recommends these names
        axes = axes[:-2] + "YX"
    if "Y" not in axes or "X" not in axes:
        raise ValueError("its axes do not include both y and x")
    steps, starts = np.ones(array.ndim), np.zeros(array.ndim)
    for owner in (level, image):
        for transform in owner.get("coordinateTransformations") or ():
            steps *= transform.get("scale", 1)
            starts = starts * transform.get("scale", 1) + transform.get("translation", 0)
    sizes: dict[str, Quantity] = {}
    origin: dict[str, Quantity] = {}
    for letter, axis, step, start in zip(axes, described, steps, starts, strict=True):
        unit = unit_name(letter, axis.get("unit"))
        if letter in "TZYX" and positive(step) and (step != 1 or unit):
            sizes[letter] = float(step), unit
        if letter in "TZYX" and start:
            origin[letter] = float(start), unit
    shown = (said.get("omero") or {}).get("channels") or ()
    channels = tuple(Channel.of(one.get("label"), one.get("color")) for one in shown)
    flags = tuple(one.get("inverted") is True for one in shown)
    image = ImageFile(array, axes, sizes, origin, channels, inverted=flags if any(flags) else ())
    return replace(image, has_microscopy_format=True)


def _letters(axes: list[dict[str, Any]]) -> str:
    """A letter for each axis. If "plane" and "z" would both get Z, only "z" keeps it."""
    letters = list(map(_letter, axes))
    for letter in "TCZYX":
        rivals = [k for k, own in enumerate(letters) if own == letter]
        for k in sorted(rivals, key=lambda k: str(axes[k]["name"]).upper() == letter)[:-1]:
            letters[k] = OTHER
    return "".join(letters)


def _letter(axis: dict[str, Any]) -> str:
    """An axis' letter from its type and name. Only spatial and unnamed axes can be depth."""
    name, kind = str(axis["name"]).lower(), axis.get("type")
    letter = _LETTERS.get(kind or "") or _NAMES.get(name.removesuffix("s"))
    if letter and (letter != "Z" or kind in (None, "space")):
        return letter
    return "Q" if kind == "space" or (not kind and _UNNAMED.fullmatch(name)) else OTHER
