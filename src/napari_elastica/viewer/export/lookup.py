"""Find the open layers of all viewers, and the one that napari's writer was called for."""

import gc
from typing import Any, TypeVar

import napari
from napari.components import ViewerModel
from napari.layers import Image, Layer

_Kind = TypeVar("_Kind")


def find_layer(state: dict[str, Any]) -> tuple[ViewerModel | None, Image | None]:
    """The layer, known by its own dictionary of metadata, and the viewer that holds it."""
    if (viewer := _current_viewer()) is not None:
        for layer in viewer.layers:
            if layer.metadata is state["metadata"]:
                return viewer, layer
    images = _alive(Image)
    found = next((im for im in images if getattr(im, "metadata", None) is state["metadata"]), None)
    holders = (viewer for viewer in _alive(ViewerModel) if found in getattr(viewer, "layers", ()))
    return next(holders, None), found


def open_layers(viewer: ViewerModel | None) -> set[Layer]:
    """The layers of this viewer and of all others in the process, with a window or without."""
    known = _layers_of([viewer, _current_viewer()])
    if _layers_of(_alive(ViewerModel)) <= known:
        return known
    gc.collect()  # a viewer that a script has dropped is no longer open
    return known | _layers_of(_alive(ViewerModel))


def _layers_of(viewers: list[Any]) -> set[Layer]:
    return {layer for viewer in viewers for layer in getattr(viewer, "layers", ())}


def _current_viewer() -> ViewerModel | None:
    viewer = napari.current_viewer()
    return getattr(viewer, "__wrapped__", viewer)


def _alive(kind: type[_Kind]) -> list[_Kind]:
    """napari keeps no list of viewers without a window, and a layer does not know its viewer."""
    objects = gc.get_objects()
    kinds = {found for found in set(map(type, objects)) if kind in found.__mro__}
    return [found for found in objects if type(found) in kinds]
