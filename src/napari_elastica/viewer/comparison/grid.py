"""The grid of a source and its parts."""

import math

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_elastica.viewer.layers import marks


class Grid:
    """Shows some layers side by side, and puts the viewer back as it was."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._before: list[tuple[Layer, bool, bool]] = []
        self._grid_before: tuple[bool, tuple[int, int]] = False, (-1, -1)

    @property
    def is_on(self) -> bool:
        """Whether there is something to go back to."""
        return bool(self._before)

    def enter(self, source: Layer) -> None:
        """Show a source and its parts alone, each with its name."""
        viewer = self._viewer
        shown = [source, *marks.own_layers(viewer, source, marks.RESULT).values()]
        if not self.is_on:
            self._grid_before = viewer.canvas.grid.enabled, viewer.canvas.grid.shape
        known = [layer for layer, *_ in self._before]
        for layer in viewer.layers:
            if layer not in known:
                self._before.append((layer, layer.visible, layer.name_overlay.visible))
            layer.visible = layer.name_overlay.visible = layer in shown
        viewer.canvas.grid.shape = -1, self._columns(source, len(shown))
        viewer.canvas.grid.enabled = True
        viewer.fit_to_view(layers=shown)

    def _columns(self, source: Layer, count: int) -> int:
        """The number of columns that shows the images largest."""
        low, high = source.extent.world
        room = np.divide(self._viewer.canvas.size, np.maximum(high - low, 1e-30)[-2:])
        return max(range(1, count + 1), key=lambda n: min(room / (math.ceil(count / n), n)))

    def leave(self) -> None:
        """Go back."""
        grid = self._viewer.canvas.grid
        grid.enabled, grid.shape = self._grid_before
        for layer, visible, named in self._before:
            layer.visible, layer.name_overlay.visible = visible, named
        self._before = []
        self._viewer.fit_to_view(layers=[one for one in self._viewer.layers if one.visible] or None)
