"""What a result's layer remembers of its source, so that it can be saved like it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_elastica.files.image import Channel, ImageFile
from napari_elastica.files.sources import stamp_sources
from napari_elastica.storage.digests import pixel_digests
from napari_elastica.storage.references import files_behind
from napari_elastica.viewer.decomposition.axes import Axes
from napari_elastica.viewer.decomposition.header import HEADER_KEY, Header, file_of
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.layers import look, marks

ORIGIN_KEY = "napari_elastica_source"

# Searching a large dask graph takes a second, so it is done once for a layer's data.
_searched: WeakKeyDictionary[Layer, tuple[object, set[Path]]] = WeakKeyDictionary()


def origin_of(
    viewer: ViewerModel,
    source: Source,
    role: str,
    place: dict[str, Any],
    shape: Sequence[int],
    name: str,
    is_lazy: bool,
) -> dict[str, Any]:
    """The metadata for a result of this shape and name, which ``place`` lays over its source."""
    layer, axes = source.layer, Axes.of(source.layer, source.layout.channel_axis)
    earlier = layer.metadata.get(ORIGIN_KEY, {})
    file = file_of(layer) or earlier.get("file")
    is_passing = role in (marks.PREVIEW, marks.FORMING)  # these are made many times a second
    origin = {
        "dtype": source.data.dtype.name,
        "name": name,
        "source": layer.name,
        "file": file and str(file),
        "files": [] if is_passing else sorted(map(str, files_of(layer))),
        "digests": [] if is_passing else sorted(digests_of(layer)),
        "stamps": stamp_sources(files_read(source)) if is_lazy else None,
    }
    image = with_layers_channel(viewer, layer, axes.header, axes.from_file())
    return {ORIGIN_KEY: origin, HEADER_KEY: _header(axes, image, place, shape)}


def files_read(source: Source) -> set[Path]:
    """The files that are read while a source is solved. There are none if all is in memory."""
    layers = (layer for layer in (source.layer, source.mask_layer) if layer is not None)
    return {file for layer in layers for file in _files_behind(layer)}


def files_of(layer: Layer) -> set[Path]:
    """The files that a layer was read from or still reads, and those of a result's source."""
    file = file_of(layer)
    # Our lazy results read their source, whose files they have noted.
    behind = set() if marks.mark_of(layer) else _files_behind(layer)
    return noted_files(layer.metadata) | behind | ({file} if file else set())


def digests_of(layer: Layer) -> set[str]:
    """The digests of a source whose file is not known, as after napari's Split Stack."""
    if (origin := layer.metadata.get(ORIGIN_KEY)) is not None:
        return set(origin.get("digests", ()))
    is_known = (file := file_of(layer)) is not None and file.exists()
    return pixel_digests(layer.data) if isinstance(layer, Image) and not is_known else set()


def noted_files(metadata: dict[str, Any]) -> set[Path]:
    """The files of a result's source."""
    origin = metadata.get(ORIGIN_KEY, {})
    return {Path(name) for name in (origin.get("file"), *origin.get("files", ())) if name}


def with_layers_channel(
    viewer: ViewerModel | None, layer: Image, header: Header, image: ImageFile
) -> ImageFile:
    """A layer's description, named after the layer if that is one channel of several.

    The only channel of a file keeps the file's name for it, until the user renames the layer.
    """
    if layer.rgb or set("CS") & set(image.axes):
        return image
    if header.name is None and image.channels:
        return as_channel(layer, image)
    if image.channels and image.channels[0].name:
        if layer.name.partition(" [")[0] == str(header.name).partition(" [")[0]:
            return image
        name = Channel.of(layer.name).name
        return replace(image, channels=(image.channels[0]._replace(name=name),))
    return as_channel(layer, image) if viewer and look.is_channel(viewer, layer) else image


def as_channel(layer: Image, image: ImageFile) -> ImageFile:
    """A description with one channel, which has a layer's name and colour."""
    ends = np.rint(255 * layer.colormap.map(np.array([0.0, 1.0]))[:, :3]).astype(int)
    is_inverted = not ends[1].any()
    red, green, blue = ends[0 if is_inverted else 1].tolist()
    channel = Channel(Channel.of(layer.name).name, (red, green, blue))
    return replace(image, channels=(channel,), inverted=(True,) * is_inverted)


def _files_behind(layer: Layer) -> set[Path]:
    if _searched.get(layer, (None,))[0] is not layer.data:
        levels = layer.data if getattr(layer, "multiscale", False) else [layer.data]
        _searched[layer] = layer.data, {file for data in levels for file in files_behind(data)}
    return _searched[layer][1]


def _header(axes: Axes, image: ImageFile, place: dict[str, Any], shape: Sequence[int]) -> Header:
    """The source's header for a result, which may lack its first axes or have more before them."""
    ndim, header = len(place["scale"]), axes.header
    shared = min(ndim, len(axes.letters))
    scale, translate = (np.array(place[name], float) for name in ("scale", "translate"))
    scale[-shared:] *= np.divide(header.scale or 1, axes.scale)[-shared:]
    translate[-shared:] += np.subtract(header.translate or 0, axes.translate)[-shared:]
    letters = axes.letters[-ndim:].rjust(ndim, "Q")
    if len(shape) > ndim and header.image.axes.endswith("C") and "C" not in letters:
        letters, image = f"{letters}C", replace(image, channels=header.image.channels)
    elif "C" in letters:  # it may hold one of the channels
        at = letters.index("C")
        first = round(translate[at] / place["scale"][at])
        held = slice(first, first + shape[at])
        image = replace(image, channels=image.channels[held], inverted=image.inverted[held])
    elif "C" in axes.letters:
        image = replace(image, channels=(), inverted=())
    return Header(
        replace(image, axes=letters.ljust(len(shape), "S"), mosaic=None),
        orientation=header.orientation,
        scale=tuple(scale.tolist()),
        translate=tuple(translate.tolist()),
        labels=tuple(place["axis_labels"]),
    )
