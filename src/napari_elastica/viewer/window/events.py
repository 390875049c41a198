"""Turn the viewer's events into the few that matter to the widget."""

from typing import Any

from napari.components import ViewerModel
from napari.layers import Image
from psygnal import Signal
from qtpy.QtCore import QObject, QTimer

from napari_elastica.viewer.layers import marks

# A view counts as settled when the camera and the sliders have rested this long.
_SETTLING_MS = 150


def timer(parent: QObject, milliseconds: int) -> QTimer:
    """A timer that fires once after each start, and dies with its parent."""
    once = QTimer(parent)
    once.setSingleShot(True)
    once.setInterval(milliseconds)
    return once


class Follower:
    """Signals for what the user does. What our own layers set off is left out."""

    selection_changed = Signal()
    source_changed = Signal()
    """The displayed axes changed, or the data or scale of the layer that is watched."""
    slider_moved = Signal()
    view_settled = Signal()
    layers_changed = Signal()
    layer_removed = Signal(object)

    def __init__(self, viewer: ViewerModel, parent: QObject) -> None:
        self.watched: Image | None = None
        self._settling = timer(parent, _SETTLING_MS)
        self._settling.timeout.connect(self._on_settled)
        self._links = [
            (viewer.layers.selection.events.changed, self._on_selection),
            (viewer.layers.events.inserted, self._on_list),
            (viewer.layers.events.renamed, self._on_list),
            (viewer.layers.events.removed, self._on_removal),
            (viewer.dims.events.order, self._on_source),
            (viewer.dims.events.point, self._on_slider),
            (viewer.scene.camera.events.zoom, self._on_camera),
            (viewer.scene.camera.events.center, self._on_camera),
        ]
        for event, handler in self._links:
            event.connect(handler)

    def watch(self, layer: Image | None) -> None:
        """Follow this layer's data and scale from now on."""
        for name in ("data", "scale", "units"):
            if self.watched is not None:
                getattr(self.watched.events, name).disconnect(self._on_source)
            if layer is not None:
                getattr(layer.events, name).connect(self._on_source)
        self.watched = layer

    def close(self) -> None:
        """Let go of the viewer."""
        self.watch(None)
        for event, handler in self._links:
            event.disconnect(handler)

    def _on_selection(self) -> None:
        if not marks.is_changing():
            self.selection_changed.emit()

    def _on_source(self) -> None:
        if not marks.is_changing():
            self.source_changed.emit()

    def _on_slider(self) -> None:
        if not marks.is_changing():
            self.slider_moved.emit()
            self._settling.start()

    def _on_camera(self) -> None:
        self._settling.start()

    def _on_settled(self) -> None:
        self.view_settled.emit()

    def _on_list(self) -> None:
        self.layers_changed.emit()

    def _on_removal(self, event: Any) -> None:
        self.layer_removed.emit(event.value)
        self.layers_changed.emit()
