"""OME-Zarr in and out, and plain zarr arrays in."""

from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr

from napari_elastica.files.image import ImageFile, check_size, guess_axes, positive
from napari_elastica.files.settings import RECORD_KEY

_ORDER = "TCZYX"
_TYPES = {"T": "time", "C": "channel"}
_CHUNK = 1024
_TOP_SIDE = 256
# napari's own reader sorts levels as text, so their names stay one digit long.
_MAX_LEVELS = 10


def read_zarr(path: Path) -> ImageFile:
    """Open the finest level of an OME-Zarr image, or a bare array."""
    node = zarr.open(path.absolute(), mode="r")
    sizes: dict[str, tuple[float, str | None]] = {}
    if isinstance(node, zarr.Array):
        array, axes = node, guess_axes(node.shape)
    else:
        if "bioformats2raw.layout" in _library().get_metadata(node):
            node = zarr.open_group(path.absolute() / "0", mode="r")
        if "multiscales" not in _library().get_metadata(node):
            raise ValueError("it is a zarr group with no image at its top; name an image inside it")
        image = _library().get_metadata(node)["multiscales"][0]
        level = image["datasets"][0]
        array = zarr.open_array(node.store_path / level["path"], mode="r")
        described = [a if isinstance(a, dict) else {"name": a} for a in image.get("axes", "tczyx")]
        axes = "".join(map(_letter, described))
        steps = np.ones(array.ndim)
        for owner in (level, image):
            for transform in owner.get("coordinateTransformations") or ():
                steps *= transform.get("scale", 1)
        for letter, axis, step in zip(axes, described, steps, strict=True):
            if letter in "TZYX" and positive(step) and (step != 1 or axis.get("unit")):
                sizes[letter] = float(step), axis.get("unit")
        if "Y" not in axes or "X" not in axes:
            raise ValueError("its axes do not include both y and x")
    check_size(array.shape, axes, piece=array.chunks)
    return ImageFile(array, axes, sizes)


def create_zarr(
    path: Path, like: ImageFile, part: da.Array, record: dict[str, Any]
) -> tuple[da.Array, zarr.Array[Any]]:
    """Lay out an empty image and its pyramid. Returns the array to store, and where to store it.

    OME-Zarr fixes the order of axes, so colours become channels before the planes.
    """
    letters = _ome_letters(like.axes)
    axes = [letter for letter in _ORDER if letter in letters]
    part = part.transpose([letters.index(letter) for letter in axes])
    # Each chunk lies within one block, so that no two tasks write to it.
    chunks = [1] * (part.ndim - 2)
    chunks += [sizes[0] if len(sizes) > 1 else min(sizes[0], _CHUNK) for sizes in part.chunks[-2:]]
    group = zarr.open_group(path.absolute(), mode="w-")
    shape, datasets = list(part.shape), []
    for level in range(_MAX_LEVELS):
        group.create_array(
            str(level),
            shape=tuple(shape),
            chunks=tuple(map(min, chunks, shape)),
            dtype="float32",
            dimension_names=[letter.lower() for letter in axes],
        )
        factors = [2**level if letter in "YX" else 1 for letter in axes]
        steps = [like.step(letter) for letter in axes]
        transforms = [
            {"type": "scale", "scale": np.multiply(steps, factors).tolist()},
            {"type": "translation", "translation": (np.subtract(factors, 1) / 2 * steps).tolist()},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": transforms})
        if (level and max(shape[-2:]) <= _TOP_SIDE) or min(shape[-2:]) < 2:
            break
        shape[-2:] = shape[-2] // 2, shape[-1] // 2
    described = [{"name": letter.lower(), "type": _TYPES.get(letter, "space")} for letter in axes]
    for letter, axis in zip(axes, described, strict=True):
        if unit := like.sizes.get(letter, (1, None))[1]:
            axis["unit"] = unit
    _library().write_multiscales_metadata(group, datasets, axes=described, name=record["part"])
    group.attrs[RECORD_KEY] = record
    return part, zarr.open_array(path.absolute() / "0", mode="r+")


def pyramid_levels(path: Path) -> list[tuple[da.Array, zarr.Array[Any]]]:
    """What to store where, in turn, to fill the pyramid once the finest level is there."""
    count = len(
        _library().get_metadata(zarr.open_group(path, mode="r"))["multiscales"][0]["datasets"]
    )
    levels = [zarr.open_array(path.absolute() / str(level), mode="r+") for level in range(count)]
    pairs = []
    for fine, coarse in pairwise(levels):
        source = da.from_array(
            fine, (*coarse.chunks[:-2], *(2 * n for n in coarse.chunks[-2:])), name=False
        )
        even = source[..., : 2 * coarse.shape[-2], : 2 * coarse.shape[-1]]
        pairs.append((da.coarsen(np.mean, even, {fine.ndim - 2: 2, fine.ndim - 1: 2}), coarse))
    return pairs


def zarr_record(path: Path) -> Any:
    """The record in an image that ``create_zarr`` made. Others raise."""
    return zarr.open_group(path, mode="r").attrs[RECORD_KEY]


def _library() -> Any:
    """ome-zarr takes a second to import, which only those who use the format should wait for."""
    return import_module("ome_zarr.writer")


def _letter(axis: dict[str, Any]) -> str:
    by_type = {kind: letter for letter, kind in _TYPES.items()}.get(axis.get("type", ""))
    name = str(axis["name"]).upper()
    return by_type or (name if name in tuple(_ORDER) else "Q")


def _ome_letters(axes: str) -> str:
    """Give colour and unknown axes the letters that OME-Zarr has left."""
    letters = list(axes.replace("S", "C"))
    free = [letter for letter in "ZTC" if letter not in letters]
    for axis in reversed(range(len(letters))):
        if letters[axis] not in _ORDER and free:
            letters[axis] = free.pop(0)
    if len(set(letters) & set(_ORDER)) < len(letters):
        raise ValueError(f"OME-Zarr cannot hold the axes {axes}; use --format tif")
    return "".join(letters)
