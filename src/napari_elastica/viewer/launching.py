"""Open napari with the widget docked."""

from pathlib import Path
from typing import Any

import napari

from napari_elastica.viewer.notices import show_warning
from napari_elastica.viewer.opening import MAX_LOADED_BYTES, LayerData, open_layers


def launch(file: Path | None, run: bool) -> None:
    """Show a file or a sample until the window is closed. With ``run``, show its parts too."""
    open_window(file, run)
    napari.run()


def open_window(file: Path | None, run: bool) -> tuple[napari.Viewer, Any]:
    """The window and its widget."""
    images, notes = ([], []) if file is None else open_layers(file, MAX_LOADED_BYTES)
    viewer = napari.Viewer()
    if file is None:
        viewer.open_sample("napari-elastica", "page")
    else:
        _show(viewer, images)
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


def _show(viewer: napari.Viewer, images: list[LayerData]) -> None:
    """Add the images, and select the one on top."""
    for data, options, _ in images:
        added = viewer.add_image(data, **options)
    layers = added if isinstance(added, list) else [added]
    viewer.layers.selection = set(layers)
    shown = [label in ("y", "x") for label in layers[0].axis_labels]
    shown = [False] * (viewer.dims.ndim - len(shown)) + shown
    viewer.dims.order = tuple(sorted(range(len(shown)), key=shown.__getitem__))
    viewer.reset_view()
