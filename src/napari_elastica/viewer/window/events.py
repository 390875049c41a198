"""Turn the viewer's events into the few that matter to the widget."""

from collections.abc import Callable
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from psygnal import Signal
from qtpy.QtCore import QObject, QTimer

from napari_elastica.viewer.layers import marks
from napari_elastica.viewer.window.edits import CHANGES, emitters

# A view counts as settled when the camera and the sliders have rested this long.
_SETTLING_MS = 150
_WATCHED = (*CHANGES, "units", "axis_labels")


def timer(parent: QObject, milliseconds: int) -> QTimer:
    """A timer that fires once after each start, and dies with its parent."""
    once = QTimer(parent)
    once.setSingleShot(True)
    once.setInterval(milliseconds)
    return once


class Soon:
    """Calls a function from the event loop, once for any number of requests until then.

    napari's events come in the midst of its changes, when no layer may be added or removed.
    """

    def __init__(self, parent: QObject, function: Callable[[], object]) -> None:
        self._function, self._timer = function, timer(parent, 0)
        self._timer.timeout.connect(self._call)
        self.is_due = False

    def request(self) -> None:
        """Have the function called."""
        self.is_due = True
        self._timer.start()

    def _call(self) -> None:
        if self.is_due:
            self.is_due = False
            self._function()


class Follower:
    """Signals for what the user does. What our own layers set off is left out."""

    selection_changed = Signal()
    source_changed = Signal()
    """The displayed axes changed, or the data or place of a layer that is watched."""
    grid_changed = Signal()
    slider_moved = Signal()
    view_settled = Signal()
    layers_changed = Signal()
    layer_added = Signal(object)
    layer_removed = Signal(object)

    def __init__(self, viewer: ViewerModel, parent: QObject) -> None:
        self.watched: list[Layer] = []
        self._ndims: list[int] = []
        self._settling = timer(parent, _SETTLING_MS)
        self._settling.timeout.connect(self._on_settled)
        self._links = [
            (viewer.layers.selection.events.changed, self._on_selection),
            (viewer.layers.events.inserted, self._on_insertion),
            (viewer.layers.events.renamed, self._on_list),
            (viewer.layers.events.removed, self._on_removal),
            (viewer.dims.events.order, self._on_source),
            (viewer.canvas.grid.events.enabled, self._on_grid),
            (viewer.dims.events.point, self._on_slider),
            (viewer.scene.camera.events.zoom, self._on_camera),
            (viewer.scene.camera.events.center, self._on_camera),
        ]
        for event, handler in self._links:
            event.connect(handler)

    def watch(self, layers: list[Layer]) -> None:
        """Follow the data and place of these layers from now on."""
        self._ndims = [layer.ndim for layer in layers]
        if layers == self.watched:
            return
        for layer in self.watched:
            for emitter in emitters(layer, _WATCHED):
                emitter.disconnect(self._on_source)
        for layer in layers:
            for emitter in emitters(layer, _WATCHED):
                emitter.connect(self._on_source)
        self.watched = layers

    def close(self) -> None:
        """Let go of the viewer."""
        self.watch([])
        for event, handler in self._links:
            event.disconnect(handler)

    def _on_selection(self) -> None:
        if not marks.is_changing():
            self.selection_changed.emit()

    def _on_grid(self) -> None:
        self.grid_changed.emit()

    def _on_source(self) -> None:
        if not marks.is_changing():
            self.source_changed.emit()

    def _on_slider(self) -> None:
        # napari moves its sliders before it tells us of data with more or fewer axes.
        if not marks.is_changing() and self._ndims == [layer.ndim for layer in self.watched]:
            self.slider_moved.emit()
            self._settling.start()

    def _on_camera(self) -> None:
        self._settling.start()

    def _on_settled(self) -> None:
        self.view_settled.emit()

    def _on_list(self) -> None:
        self.layers_changed.emit()

    def _on_insertion(self, event: Any) -> None:
        self.layer_added.emit(event.value)
        self.layers_changed.emit()

    def _on_removal(self, event: Any) -> None:
        self.layer_removed.emit(event.value)
        self.layers_changed.emit()
