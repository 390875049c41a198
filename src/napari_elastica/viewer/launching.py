"""Open napari with the widget docked."""

import math
from pathlib import Path
from typing import Any

import napari

from napari_elastica.blocks.computing import as_dask
from napari_elastica.files.formats import read_image
from napari_elastica.files.image import ImageFile
from napari_elastica.job.arrays import load

_MAX_LOADED_BYTES = 2**30


def launch(file: Path | None, run: bool) -> None:
    """Show a file or a sample until the window is closed. With ``run``, show its parts too."""
    open_window(file, run)
    napari.run()


def open_window(file: Path | None, run: bool) -> tuple[napari.Viewer, Any]:
    """The window and its widget."""
    try:
        image = None if file is None else read_image(file)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from error
    viewer = napari.Viewer()
    if file is None or image is None:
        viewer.open_sample("napari-elastica", "page")
    else:
        _add(viewer, image, file.stem)
    _, widget = viewer.window.add_plugin_dock_widget("napari-elastica")
    if run:

        def show_grid() -> None:
            widget.runner.solved.disconnect(show_grid)
            widget.toggle_grid()

        widget.runner.solved.connect(show_grid)
        widget.run()
    return viewer, widget


def _add(viewer: napari.Viewer, image: ImageFile, name: str) -> None:
    data, axes = image.data, image.axes.removesuffix("S")
    if math.prod(data.shape) * data.dtype.itemsize <= _MAX_LOADED_BYTES:
        data = load(data[tuple(map(slice, data.shape))])
    else:
        data = as_dask(data, tuple(2048 if letter in "YXS" else 1 for letter in image.axes))
    viewer.add_image(
        data,
        name=name,
        rgb=axes != image.axes,
        scale=[image.step(letter) for letter in axes],
        units=[image.sizes.get(letter, (1, None))[1] or "pixel" for letter in axes],
        axis_labels=[letter.lower() for letter in axes],
    )
    viewer.dims.order = tuple(sorted(range(len(axes)), key=lambda axis: axes[axis] in "YX"))
