"""Open napari with the widget docked."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.utils.notifications import show_warning

from napari_elastica.files.formats import own_images
from napari_elastica.files.image import ImageFile
from napari_elastica.files.units import convert
from napari_elastica.files.writers.results import in_blocks

_MAX_LOADED_BYTES = 2**30
_MAX_SCENES = 24


def launch(file: Path | None, run: bool) -> None:
    """Show a file or a sample until the window is closed. With ``run``, show its parts too."""
    open_window(file, run)
    napari.run()


def open_window(file: Path | None, run: bool) -> tuple[napari.Viewer, Any]:
    """The window and its widget."""
    images, notes = ({}, []) if file is None else _open_images(file)
    viewer = napari.Viewer()
    if file is None:
        viewer.open_sample("napari-elastica", "page")
    else:
        _show(viewer, file, images)
    for note in notes:
        show_warning(note)
    _, widget = viewer.window.add_plugin_dock_widget("napari-elastica")
    if run:

        def show_grid() -> None:
            widget.runner.solved.disconnect(show_grid)
            widget.toggle_grid()

        widget.runner.solved.connect(show_grid)
        widget.run()
    return viewer, widget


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


def _show(viewer: napari.Viewer, file: Path, images: dict[str, ImageFile]) -> None:
    """Add the images, with the first one shown and selected."""
    size = sum(math.prod(one.data.shape) * one.data.dtype.itemsize for one in images.values())
    for number, (name, image) in reversed(list(enumerate(images.items()))):
        data = in_blocks(image).map_blocks(np.ma.filled, 0, dtype=image.data.dtype)
        pixels = data.compute() if size <= _MAX_LOADED_BYTES else data
        layers = _add(viewer, replace(image, data=pixels), name)
        for layer in layers:
            layer.visible = number == 0
            layer.metadata["napari_elastica_file"] = str(file.absolute())
    viewer.layers.selection = set(layers)
    shown = [label in ("y", "x") for label in layers[0].axis_labels]
    shown = [False] * (viewer.dims.ndim - len(shown)) + shown
    viewer.dims.order = tuple(sorted(range(len(shown)), key=shown.__getitem__))
    viewer.reset_view()


def _add(viewer: napari.Viewer, image: ImageFile, name: str) -> list[Any]:
    """Add an image. Channels that the file describes become a layer each."""
    axes, options = image.axes.removesuffix("S"), dict[str, Any](name=name)
    if len(image.channels) > 1 and "S" not in image.axes:
        names = [f"{name} {one.name or k + 1}" for k, one in enumerate(image.channels)]
        options = {"name": names, "channel_axis": axes.index("C")}
        if all(one.colour for one in image.channels):
            options["colormap"] = [f"#{bytes(one.colour or ()).hex()}" for one in image.channels]
        axes = axes.replace("C", "")
    sizes = [convert(letter, image.sizes.get(letter, (1, None))) for letter in axes]
    added = viewer.add_image(
        image.data,
        rgb="S" in image.axes,
        scale=[step for step, _ in sizes],
        units=[unit or "pixel" for _, unit in sizes],
        axis_labels=[letter.lower() for letter in axes],
        **options,
    )
    return added if isinstance(added, list) else [added]
