"""Write result layers as the command line writes its parts."""

import os
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_elastica.files.image import Channel, ImageFile
from napari_elastica.files.sources import SourceGuard
from napari_elastica.files.writers.output import Record, is_picture
from napari_elastica.files.writers.results import FORMATS, in_blocks, write_result
from napari_elastica.job.arrays import as_source
from napari_elastica.storage.records import RECORD_KEY
from napari_elastica.storage.stamps import Stamps
from napari_elastica.viewer.decomposition.axes import Axes
from napari_elastica.viewer.decomposition.header import HEADER_KEY, NO_HEADER, file_of, header_of
from napari_elastica.viewer.export.lookup import find_layer, open_layers
from napari_elastica.viewer.layers import marks, origin
from napari_elastica.viewer.layers.origin import ORIGIN_KEY, digests_of, files_of
from napari_elastica.viewer.notices import as_text


@dataclass(frozen=True)
class Export:
    """A layer's pixels, with all that a file keeps of it and of its source."""

    name: str
    image: ImageFile
    record: Record
    dtype: np.dtype[Any]
    translate: tuple[float, ...]
    source_file: Path | None
    spared: frozenset[Path]
    """The sources of this layer and of all other open ones."""
    digests: frozenset[str] = frozenset()
    """The ``pixel_digests`` of those sources whose files are not known."""
    stamps: Stamps | None = None
    """The files that a lazy result still reads, as they were when it was made."""

    @classmethod
    def of(
        cls,
        data: Any,
        state: dict[str, Any],
        viewer: ViewerModel | None = None,
        layer: Image | None = None,
        others: Collection[Layer] | None = None,
    ) -> Self:
        """From a layer's data and options, as napari hands them to a writer.

        ``others`` are the ``open_layers``, for a caller that has found them already.
        """
        data, metadata = as_source(data[0] if state["multiscale"] else data), state["metadata"]
        noted, record = metadata.get(ORIGIN_KEY, {}), metadata.get(RECORD_KEY, {})
        header = header_of(layer) if layer else metadata.get(HEADER_KEY, NO_HEADER)
        axes = Axes.of_state(header.for_shape(data.shape), state)
        image = replace(axes.described(), data=data, mosaic=None)
        if state["rgb"]:  # napari takes any last axis of 3 or 4 for colours
            stored = axes.header.image
            is_channels = stored.axes.endswith("C") and "C" not in image.axes
            image = replace(image, axes=image.axes + ("C" if is_channels else "S"))
            image = replace(image, channels=stored.channels) if is_channels else image
        image = _with_colours_last(image)
        if len(image.channels) != image.length("C"):
            image = replace(image, channels=())
        if layer:
            image = _with_channel(viewer, layer, image)
        dtype = np.dtype(noted.get("dtype", data.dtype))
        if record and state["rgb"] and data.shape[-1] == 4:
            image = replace(image, data=_with_stored_alpha(image, record, dtype))
        file = noted.get("file") or (layer and file_of(layer))
        layers = {*(open_layers(viewer) if others is None else others), *filter(None, [layer])}
        spared = frozenset(origin.noted_files(metadata)).union(*map(files_of, layers))
        digests = frozenset(noted.get("digests", ())).union(*map(digests_of, layers))
        stamps = None if isinstance(data, np.ndarray) else noted.get("stamps")
        name, image, file = state["name"], axes.header.turned(image), Path(file) if file else None
        return cls(name, image, record, dtype, axes.translate, file, spared, digests, stamps)

    def write(
        self,
        path: Path,
        format: str | None = None,
        floats: bool = False,
        overwrite: bool = True,
        report: Callable[[float], object] = lambda _: None,
    ) -> int:
        """Write in the source's type, or in ``floats``. Returns how many values were clipped."""
        SourceGuard(self.spared, self.digests).check(path)
        if self.stamps:
            self.stamps.check()
        write = partial(write_result, format=format, overwrite=overwrite, report=report)
        return write(path, self.image, self.record, dtype=None if floats else self.dtype)


def guard_open_layers(viewer: ViewerModel) -> SourceGuard:
    """A guard for the sources of the layers in all viewers."""
    layers = open_layers(viewer)
    files = (file for layer in layers for file in files_of(layer))
    return SourceGuard(files, (digest for layer in layers for digest in digests_of(layer)))


def as_files(
    exports: Sequence[Export], sources: Sequence[Image], path: Path, format: str
) -> dict[Path, Export]:
    """One file for layers that are the channels of one image, and else one for each layer."""
    first = exports[0]
    if len(exports) == 1:
        return {path: first}
    kinds = [
        (part.image.data.shape, part.image.axes, part.image.sizes, part.translate, part.dtype)
        for part in exports
    ]
    is_one = all(kind == kinds[0] for kind in kinds) and not set("CS") & set(first.image.axes)
    if is_one and FORMATS[format].has_floats:
        axes, at = first.image.axes, int(first.image.axes.startswith("T"))
        named = [origin.as_channel(source, first.image) for source in sources]
        inverted = tuple(bool(channel.inverted) for channel in named)
        image = replace(
            first.image,
            data=da.stack([in_blocks(export.image) for export in exports], at),
            axes=f"{axes[:at]}C{axes[at:]}",
            channels=tuple(channel.channels[0] for channel in named),
            inverted=inverted if any(inverted) else (),
        )
        chosen = {"channels": [export.record["parameters"] for export in exports]}
        spared = first.spared.union(*(export.spared for export in exports))
        record = first.record | {"parameters": chosen}
        stamps = Stamps.joined(export.stamps for export in exports if export.stamps)
        return {path: replace(first, image=image, record=record, spared=spared, stamps=stamps)}
    suffix = next(filter(path.name.lower().endswith, FORMATS[format].suffixes))
    files: dict[Path, Export] = {}
    for number, (export, source) in enumerate(zip(exports, sources, strict=True), start=1):
        name = f"{path.name[: -len(suffix)]}_{number}_{file_word(source.name)}{suffix}"
        if os.path.lexists(target := path.with_name(name)):
            raise FileExistsError(f"{target} exists; choose another name")
        files[target] = export
    return files


def file_word(name: str) -> str:
    """A layer's name as part of a file's. Drives limit a name's length in bytes."""
    word = re.sub(r"[^\w+-]+", "_", name).strip("_")
    return word.encode()[:80].decode(errors="ignore")


def write_layer(path: str, layers: Sequence[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """napari's writer for one image layer. A name without an extension gets that of a TIFF."""
    ((data, meta, _),) = layers
    file = Path(path if Path(path).suffix else f"{path}.tif")
    try:
        Export.of(data, meta, *find_layer(meta)).write(file)
    except (OSError, ValueError) as error:
        # napari takes a ValueError for "no writer found", and would hide its cause.
        raise OSError(as_text(str(error))) from error
    return [str(file)]


def _with_channel(viewer: ViewerModel | None, layer: Image, image: ImageFile) -> ImageFile:
    """A result's channel is named as its source is now, unless the user has renamed the result."""
    noted = layer.metadata.get(ORIGIN_KEY)
    if noted is None:
        return origin.with_layers_channel(viewer, layer, header_of(layer), image)
    if layer.rgb or set("CS") & set(image.axes) or not image.channels:
        return image
    if not layer.name.startswith(noted.get("name", "")):
        name = Channel.of(layer.name).name
        return replace(image, channels=(image.channels[0]._replace(name=name),))
    source = marks.source_of(viewer, layer) if viewer else layer
    if source is layer:
        return image
    return origin.with_layers_channel(viewer, source, header_of(source), image)


def _with_colours_last(image: ImageFile) -> ImageFile:
    """napari reads a planar RGB TIFF as a stack of its colours."""
    if "S" not in image.axes:
        return image
    if image.axes.count("S") > 1 or image.length("S") not in (3, 4):
        return replace(image, axes=image.axes.replace("S", "Q" if "C" in image.axes else "C", 1))
    if image.axes.endswith("S"):
        return image
    data = da.moveaxis(in_blocks(image), image.axes.index("S"), -1)
    return replace(image, data=data, axes=image.axes.replace("S", "") + "S")


def _with_stored_alpha(image: ImageFile, record: Record, dtype: np.dtype[Any]) -> da.Array:
    """A layer's alpha ends at 1. In files it has the source's scale, and is 0 in signed parts."""
    opaque = np.iinfo(dtype).max if dtype.kind in "iu" else 1
    gains = [1, 1, 1, opaque if is_picture(record.get("part")) else 0]
    return in_blocks(image) * np.array(gains, np.float32)
