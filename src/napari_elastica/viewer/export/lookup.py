"""Find the layer that napari's writer was called for. It is told only the data and options."""

import gc
from typing import Any

import napari
from napari.components import ViewerModel
from napari.layers import Image


def find_layer(state: dict[str, Any]) -> tuple[ViewerModel | None, Image | None]:
    """The layer, known by its own dictionary of metadata, and the viewer that holds it."""
    if (viewer := napari.current_viewer()) is not None:
        viewer = getattr(viewer, "__wrapped__", viewer)
        for layer in viewer.layers:
            if layer.metadata is state["metadata"]:
                return viewer, layer
    # napari keeps no list of viewers without a window, and a layer does not know its viewer.
    objects = gc.get_objects()
    kinds = {kind for kind in set(map(type, objects)) if {Image, ViewerModel} & set(kind.__mro__)}
    alive = [one for one in objects if type(one) in kinds]
    images = (one for one in alive if isinstance(one, Image))
    own = next((one for one in images if getattr(one, "metadata", None) is state["metadata"]), None)
    viewers = (one for one in alive if isinstance(one, ViewerModel))
    return next((one for one in viewers if own in getattr(one, "layers", ())), None), own
