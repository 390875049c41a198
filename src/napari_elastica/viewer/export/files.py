"""Write result layers as the command line writes its parts."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import dask.array as da
import numpy as np

from napari_elastica.files.formats import read_image
from napari_elastica.files.image import Channel, ImageFile
from napari_elastica.files.settings import RECORD_KEY
from napari_elastica.files.units import origin_of, sizes_of
from napari_elastica.files.writers.output import Record, is_picture
from napari_elastica.files.writers.results import FORMATS, in_blocks, write_result
from napari_elastica.job.arrays import as_source
from napari_elastica.viewer.layers.origin import ORIGIN_KEY, axis_letters


@dataclass(frozen=True)
class Export:
    """A layer's pixels, with all that a file keeps of it and of its source."""

    name: str
    image: ImageFile
    record: Record
    dtype: np.dtype[Any]
    source_file: Path | None

    @classmethod
    def of(cls, data: Any, state: dict[str, Any]) -> Self:
        """From a layer's data and options, as napari hands them to a writer."""
        data = as_source(data[0] if state["multiscale"] else data)
        origin, units = state["metadata"].get(ORIGIN_KEY, {}), state["units"]
        letters = origin.get("axes") or axis_letters(state["axis_labels"], units)
        letters = letters[-len(units) :].rjust(len(units), "Q")

        def by_letter(values: Sequence[float], default: float) -> dict[str, tuple[Any, object]]:
            return {
                letter: (value, str(unit))
                for letter, value, unit in zip(letters, values, units, strict=True)
                if letter in "TZYX" and (value != default or str(unit) != "pixel")
            }

        image = ImageFile(
            data,
            letters + "S" * state["rgb"],
            sizes_of(by_letter(state["scale"], 1)),
            origin_of(by_letter(state["translate"], 0)),
        )
        record, file = state["metadata"].get(RECORD_KEY, {}), origin.get("file")
        dtype = np.dtype(origin.get("dtype", data.dtype))
        if record and state["rgb"] and data.shape[-1] == 4:
            image = replace(image, data=_with_stored_alpha(image, record, dtype))
        return cls(state["name"], image, record, dtype, file and Path(file))

    def write(
        self,
        path: Path,
        format: str | None = None,
        floats: bool = False,
        overwrite: bool = True,
        report: Callable[[float], object] = lambda _: None,
    ) -> int:
        """Write in the source's type, or in ``floats``. Returns how many values were clipped."""
        self.spare_source(path)
        image = self.image
        if self.source_file is not None:
            with suppress(ValueError):  # it is gone, or is of a kind that only napari reads
                stored = read_image(self.source_file)
                same = stored.channels if stored.length("C") == image.length("C") else ()
                image = replace(image, profile=stored.profile, channels=same or image.channels)
        write = partial(write_result, format=format, overwrite=overwrite, report=report)
        return write(path, image, self.record, dtype=None if floats else self.dtype)

    def spare_source(self, path: Path) -> None:
        """Refuse the file that the source came from."""
        with suppress(OSError):
            if self.source_file and os.path.samefile(path, self.source_file):
                raise ValueError(f"{path.name} is the source image; choose another name")


def as_files(
    exports: Sequence[Export], channels: Sequence[Channel], path: Path, format: str
) -> dict[Path, Export]:
    """One file for layers that are the channels of one image, and else one for each layer."""
    first = exports[0]
    for one in exports:
        one.spare_source(path)
    if len(exports) == 1:
        return {path: first}
    kinds = [(replace(one.image, data=one.image.data.shape), one.dtype) for one in exports]
    is_one = all(kind == kinds[0] for kind in kinds) and not set("CS") & set(first.image.axes)
    if is_one and FORMATS[format].has_floats:
        axes, at = first.image.axes, int(first.image.axes.startswith("T"))
        data = da.stack([in_blocks(one.image) for one in exports], at)
        image = replace(first.image, data=data, axes=f"{axes[:at]}C{axes[at:]}")
        chosen = {"channels": [one.record["parameters"] for one in exports]}
        record = first.record | {"parameters": chosen}
        return {path: replace(first, image=replace(image, channels=tuple(channels)), record=record)}
    suffix = next(one for one in FORMATS[format].suffixes if path.name.lower().endswith(one))
    files: dict[Path, Export] = {}
    for number, (one, channel) in enumerate(zip(exports, channels, strict=True), start=1):
        word = file_word(channel.name or "")
        name = f"{path.name[: -len(suffix)]}_{number}_{word}{suffix}"
        if os.path.lexists(own := path.with_name(name)):
            raise FileExistsError(f"{own} exists; choose another name")
        files[own] = one
    return files


def file_word(name: str) -> str:
    """A layer's name as part of a file's."""
    return re.sub(r"[^\w+-]+", "_", name).strip("_")[:80]


def write_layer(path: str, data: Any, meta: dict[str, Any]) -> list[str]:
    """napari's writer for one image layer. A name without an extension gets that of a TIFF."""
    file = Path(path if Path(path).suffix else f"{path}.tif")
    Export.of(data, meta).write(file)
    return [str(file)]


def _with_stored_alpha(image: ImageFile, record: Record, dtype: np.dtype[Any]) -> da.Array:
    """A layer's alpha ends at 1. In files it has the source's scale, and is 0 in signed parts."""
    opaque = np.iinfo(dtype).max if dtype.kind in "iu" else 1
    gains = [1, 1, 1, opaque if is_picture(record.get("part")) else 0]
    return in_blocks(image) * np.array(gains, np.float32)
