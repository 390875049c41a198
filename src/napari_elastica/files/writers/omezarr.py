"""Write OME-Zarr, with a pyramid."""

from collections.abc import Sequence
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr

from napari_elastica.display import Limits
from napari_elastica.files.image import Channel, ImageFile
from napari_elastica.files.settings import RECORD_KEY
from napari_elastica.files.units import unit_name
from napari_elastica.files.writers.axes import arranged, display_ranges
from napari_elastica.files.writers.output import Output, Result, Run, filling
from napari_elastica.storage.locks import patiently
from napari_elastica.storage.stores import CarefulStore

_TYPES = {"T": "time", "C": "channel"}
_CHUNK = 1024
_TOP_SIDE = 256
# napari's own reader sorts levels as text, so their names stay one digit long.
_MAX_LEVELS = 10


def lay_out_zarr(version: str, result: Result, path: Path) -> Output:
    """An image of OME-Zarr 0.4 or 0.5. Its order of axes is fixed, so colours become channels."""
    image = arranged(result.image, "TCZYX", "OME-Zarr")
    # ome-zarr takes a second to import, which only those who use the format should wait for.
    form = import_module("ome_zarr.format").format_from_version(version)
    group = zarr.open_group(CarefulStore(path.absolute()), mode="w-", zarr_format=form.zarr_format)
    levels = _create_levels(group, image, result.dtype)

    def finish(counts: Sequence[Any], run: Run) -> int:
        for fine, coarse in pairwise(levels):
            run([filling(_halved(fine, coarse), coarse)])
        channels = _channels(image, display_ranges(result, image.axes, levels[-1]))
        import_module("ome_zarr.writer").write_multiscales_metadata(
            group,
            [_dataset(image, level) for level in range(len(levels))],
            form,
            [_axis(image, letter) for letter in image.axes],
            name=result.record.get("part"),
            metadata={"omero": {"channels": channels}} if image.channels or image.inverted else {},
        )
        group.attrs[RECORD_KEY] = result.record
        for stray in list(path.rglob("*.partial")):  # zarr could neither rename nor delete it
            patiently(stray.unlink, stray)
        return int(counts[0].sum())

    return Output([filling(image.data, levels[0])], finish)


def _create_levels(
    group: zarr.Group, image: ImageFile, dtype: np.dtype[Any]
) -> list[zarr.Array[Any]]:
    # Each chunk lies within one block, so that no two tasks write to it.
    chunks = [1] * (image.data.ndim - 2)
    chunks += [s[0] if len(s) > 1 else min(s[0], _CHUNK) for s in image.data.chunks[-2:]]
    options: dict[str, Any] = {"dimension_names": list(image.axes.lower())}
    if group.metadata.zarr_format == 2:  # Blosc is the codec that every older reader has
        options = {
            "chunk_key_encoding": {"name": "v2", "separator": "/"},
            "compressors": {"id": "blosc", "cname": "zstd", "clevel": 3, "shuffle": 1},
        }
    shape, levels = tuple(image.data.shape), []
    for level in range(_MAX_LEVELS):
        options["chunks"] = tuple(map(min, chunks, shape))
        levels.append(group.create_array(str(level), shape=shape, dtype=dtype, **options))
        if (level and max(shape[-2:]) <= _TOP_SIDE) or min(shape[-2:]) < 2:
            break
        shape = (*shape[:-2], shape[-2] // 2, shape[-1] // 2)
    return levels


def _halved(fine: zarr.Array[Any], coarse: zarr.Array[Any]) -> Any:
    chunks = (*coarse.chunks[:-2], *(2 * side for side in coarse.chunks[-2:]))
    source = da.from_array(fine, chunks, name=False)
    even = source[..., : 2 * coarse.shape[-2], : 2 * coarse.shape[-1]]
    return da.coarsen(np.mean, even, {fine.ndim - 2: 2, fine.ndim - 1: 2})


def _dataset(image: ImageFile, level: int) -> dict[str, Any]:
    factors = np.array([2**level if letter in "YX" else 1 for letter in image.axes])
    steps = np.array([image.step(letter) for letter in image.axes], float)
    starts = [image.start(letter) for letter in image.axes] + (factors - 1) / 2 * steps
    transforms = [
        {"type": "scale", "scale": (steps * factors).tolist()},
        {"type": "translation", "translation": starts.tolist()},
    ]
    return {"path": str(level), "coordinateTransformations": transforms}


def _axis(image: ImageFile, letter: str) -> dict[str, str]:
    axis = {"name": letter.lower(), "type": _TYPES.get(letter, "space")}
    unit = unit_name(letter, image.sizes.get(letter, (1, None))[1])
    return axis | {"unit": unit} if unit else axis


def _channels(image: ImageFile, ranges: list[Limits]) -> list[dict[str, Any]]:
    """Names and colours, with the display range that the format demands beside them."""
    channels = image.channels or (Channel(),) * len(ranges)
    flags = image.inverted or (False,) * len(ranges)
    return [
        {
            "color": bytes(channel.colour or (255, 255, 255)).hex().upper(),
            "window": {"min": min(low, 0.0), "max": high, "start": low, "end": high},
            "active": True,
            **({"inverted": True} if is_inverted else {}),
            **({"label": channel.name} if channel.name else {}),
        }
        for channel, is_inverted, (low, high) in zip(channels, flags, ranges, strict=False)
    ]
