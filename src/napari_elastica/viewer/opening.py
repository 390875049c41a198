"""A file's images as layers, for ``view`` and for napari's reader of microscopes' files."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from napari.utils.colormaps import Colormap
from npe2 import PluginManager

from napari_elastica.files.formats import VENDORS, own_images
from napari_elastica.files.image import ImageFile
from napari_elastica.files.units import convert
from napari_elastica.files.writers.results import in_blocks
from napari_elastica.viewer.decomposition import header
from napari_elastica.viewer.decomposition.header import Header, file_of, header_of
from napari_elastica.viewer.notices import as_text, show_error, show_warning

LayerData = tuple[Any, dict[str, Any], str]
"""The data and the options for ``add_image``, which may split it into channels."""

_PLACE_KEY = "napari_elastica_place"
"""Where our layers note which of their file's scenes and channels they are."""
_MAX_SCENES = 24
MAX_LOADED_BYTES = 2**30
# napari loads all of a plane that has no levels.
_MAX_FLAT_PIXELS, _TOP_SIDE = 8192**2, 2048
_WHITE = (255, 255, 255)


def get_reader(path: str | Sequence[str]) -> Callable[[Any], list[LayerData]] | None:
    """napari's reader for ND2, CZI and LIF."""
    return _read if all(file.suffix.lower() in VENDORS for file in _paths(path)) else None


def open_layers(file: Path, max_loaded_bytes: int = 0) -> tuple[list[LayerData], list[str]]:
    """The first images of a file, and what to tell the user. The first comes last, on top.

    The others are hidden. All are lazy, unless together they are small enough to be loaded.
    """
    images, notes = _open_images(file)
    size = sum(math.prod(im.data.shape) * im.data.dtype.itemsize for im in images.values())
    layers = []
    for number, (name, image) in enumerate(images.items()):
        levels = _levels(image, is_loaded=size <= max_loaded_bytes)
        options = _options(file, image, name)
        options |= {"visible": number == 0, "multiscale": len(levels) > 1}
        metadata: Any = options["metadata"]
        for channel, noted in enumerate(metadata if isinstance(metadata, list) else [metadata]):
            noted[_PLACE_KEY] = number, channel
        layers.append((levels if len(levels) > 1 else levels[0], options, "image"))
    return layers[::-1], notes


def open_layer(
    viewer: ViewerModel, path: str | Path, scene: int | None = None, channel: int = 0
) -> Image:
    """The layer of an image in a file, which is added unless it is open already.

    The scripts of the widget's Copy as Python start with this.

    Parameters
    ----------
    viewer : napari.Viewer or napari.components.ViewerModel
    path : str or Path
    scene : int, optional
        Which of the file's images, counted from 0. It is read as ``napari-elastica view`` reads
        it, with a layer for each named channel. By default, napari's own reader opens the file.
    channel : int
        Which of that scene's layers to return. Without a scene, any but 0 is of the first.

    Returns
    -------
    napari.layers.Image
    """
    viewer = getattr(viewer, "__wrapped__", viewer)
    PluginManager.instance().discover()  # without a window, napari has found no reader or writer
    scene = 0 if scene is None and channel else scene
    wanted = (str(Path(path).absolute()), *(() if scene is None else (scene, channel)))

    def find() -> Image | None:
        images = (layer for layer in viewer.layers if isinstance(layer, Image))
        return next((layer for layer in images if how_to_open(layer) == wanted), None)

    if find() is None and scene is None:
        viewer.open(path, plugin="napari", layer_type="image")
    elif find() is None:
        for data, options, _ in open_layers(Path(path), MAX_LOADED_BYTES)[0]:
            noted = options["metadata"]
            if (noted[0] if isinstance(noted, list) else noted)[_PLACE_KEY][0] == scene:
                viewer.add_image(data, **options | {"visible": True})
    if (layer := find()) is None:
        raise ValueError(f"{path} holds no such image: scene {scene}, channel {channel}")
    return layer


def how_to_open(layer: Image) -> tuple[Any, ...] | None:
    """The arguments of ``open_layer`` for a layer, if it is all of an image in a file."""
    file = file_of(layer)
    if file is None or not header_of(layer).image.axes:
        return None
    if _PLACE_KEY in layer.metadata:
        return str(file), *layer.metadata[_PLACE_KEY]
    return (str(file),) if header_of(layer).name is not None else None


def _levels(image: ImageFile, is_loaded: bool) -> list[Any]:
    """An image's pixels and, if its planes are huge, copies that are halved again and again."""
    data = in_blocks(image).map_blocks(np.ma.filled, 0, dtype=image.data.dtype)
    levels = [data.compute() if is_loaded else data]
    sides, factor = (image.length("Y"), image.length("X")), 1
    while math.prod(sides) > _MAX_FLAT_PIXELS and max(sides) > _TOP_SIDE * factor:
        factor *= 2
        if image.thinned and not is_loaded:
            levels.append(in_blocks(replace(image, data=image.thinned(factor))))
        else:
            cuts = (slice(None, None, factor if letter in "YX" else 1) for letter in image.axes)
            level = levels[0][tuple(cuts)]
            # A view of each block would keep the whole block in memory.
            levels.append(level if is_loaded else level.map_blocks(np.copy))
    return levels


def _paths(path: str | Sequence[str]) -> list[Path]:
    return [Path(path)] if isinstance(path, str | Path) else list(map(Path, path))


def _read(path: str | Sequence[str]) -> list[LayerData]:
    """Files that are opened as a stack get their own layers too, since each has its own axes."""
    layers = []
    for file in _paths(path):
        try:
            opened, notes = open_layers(file)
        except ValueError as error:
            _tell_afterwards(str(error).replace(str(file), file.name, 1))
            raise ValueError(as_text(str(error))) from error.__cause__
        layers += opened
        for note in notes:
            show_warning(note)
    return layers


def _tell_afterwards(cause: str) -> None:
    """napari's notice of a reader's failure has the cause at its very end, so ours follows it."""
    if napari.current_viewer() is not None:
        from qtpy.QtCore import QTimer  # without a window, there may be no Qt

        QTimer.singleShot(0, partial(show_error, cause))


def _open_images(file: Path) -> tuple[dict[str, ImageFile], list[str]]:
    """The first images of a file by the names of their layers, and what to say of the others."""
    try:
        scenes = own_images(file)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from error
    images, notes, failures = {}, [], []
    for scene in scenes[:_MAX_SCENES]:
        name = f"{file.stem} {scene.name}".strip()
        try:
            images[name] = scene.open()
            notes += [f"{name}: {note}" for note in images[name].notes]
        except ValueError as error:
            failures.append(str(error))
            notes.append(f"{name}: {error}")
    if not images:
        raise ValueError(f"{file}: {failures[0]}")
    if len(scenes) > _MAX_SCENES:
        notes.append(f"{file.name} holds {len(scenes)} images. The first {_MAX_SCENES} are open.")
    return images, notes


def _options(file: Path, image: ImageFile, name: str) -> dict[str, Any]:
    """The options for an image. Channels that the file describes become a layer each."""
    axes, count = image.axes.removesuffix("S"), len(image.channels)
    options: dict[str, Any] = {"name": name, "metadata": _metadata(file, image, name)}
    if count > 1 and "S" not in image.axes:
        options = {
            "name": [f"{name} {c.name or k + 1}" for k, c in enumerate(image.channels)],
            "channel_axis": axes.index("C"),
            "metadata": [_metadata(file, _channel(image, k), None) for k in range(count)],
        }
        if image.inverted or all(channel.colour for channel in image.channels):
            options["colormap"] = [_colormap(_channel(image, k)) for k in range(count)]
        axes = axes.replace("C", "")
    elif image.inverted and all(image.inverted):
        options["colormap"] = _colormap(image)
    sizes = [convert(letter, image.sizes.get(letter, (1, None))) for letter in axes]
    return options | {
        "rgb": "S" in image.axes,
        "scale": [step for step, _ in sizes],
        "units": [unit or "pixel" for _, unit in sizes],
        "axis_labels": [letter.lower() for letter in axes],
    }


def _metadata(file: Path, image: ImageFile, name: str | None) -> dict[str, Any]:
    """The sizes are left out, since the layer's scale holds them."""
    labels = tuple(image.axes.removesuffix("S").lower())
    described = replace(image, data=None, sizes={}, thinned=None)
    stored = Header(described, tuple(image.data.shape), name=name, labels=labels)
    return {header.FILE_KEY: str(file.absolute()), header.HEADER_KEY: stored}


def _channel(image: ImageFile, number: int) -> ImageFile:
    """The description of one channel. Its data has only the shape."""
    shape = [n for n, letter in zip(image.data.shape, image.axes, strict=True) if letter != "C"]
    return replace(
        image,
        data=np.broadcast_to(0, shape),
        axes=image.axes.replace("C", ""),
        channels=(image.channels[number],),
        inverted=(True,) * any(image.inverted[number : number + 1]),
        mosaic=image.mosaic and image.mosaic.channel(number),
    )


def _colormap(image: ImageFile) -> str | Colormap:
    colour = (image.channels[0].colour if image.channels else None) or _WHITE
    name = f"#{bytes(colour).hex()}"
    if not image.inverted:
        return name
    if colour == _WHITE:
        return "gray_r"
    return Colormap(colors=[name, "black"], name=f"{name} to black")
