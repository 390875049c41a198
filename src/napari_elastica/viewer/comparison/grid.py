"""The grid of a source and its parts."""

import math
from collections.abc import Sequence

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_elastica.viewer.layers import look, marks, visibility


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

    def enter(self, sources: Sequence[Layer]) -> None:
        """Show some sources and their parts alone, each with its name. Several get a row each."""
        viewer = self._viewer
        rows = [[source, *marks.made_from(viewer, source, marks.RESULT)] for source in sources]
        shown = [layer for row in rows for layer in row]
        visibility.lift_veils(viewer, True)
        if not self.is_on:
            self._grid_before = viewer.canvas.grid.enabled, viewer.canvas.grid.shape
        known = [layer for layer, *_ in self._before]
        for layer in viewer.layers:
            if layer not in known:
                self._before.append((layer, layer.visible, layer.name_overlay.visible))
            layer.name_overlay.visible = layer in shown
            visibility.set_visible(layer, layer in shown)
        for source, *parts in rows:
            for part in parts:
                look.match_contrast(part, source)
        columns = len(rows[0]) if len(rows) > 1 else self._columns(sources[0], len(shown))
        viewer.canvas.grid.shape = -1, columns
        viewer.canvas.grid.enabled = True
        self._fit()

    def _columns(self, source: Layer, count: int) -> int:
        """The number of columns that shows the images largest."""
        low, high = self._viewer.layers.get_extent([source]).world
        room = np.divide(self._viewer.canvas.size, np.maximum(high - low, 1e-30)[-2:])
        return max(range(1, count + 1), key=lambda n: min(room / (math.ceil(count / n), n)))

    def leave(self) -> None:
        """Go back."""
        grid = self._viewer.canvas.grid
        was_enabled, grid.shape = self._grid_before
        grid.enabled = grid.enabled and was_enabled
        for layer, visible, named in self._before:
            layer.name_overlay.visible = named
            visibility.set_visible(layer, visible)
            look.restore_contrast(layer)
        self._before = []
        visibility.lift_veils(self._viewer, False)
        self._fit()

    def _fit(self) -> None:
        """Fit the visible layers. napari can do that only if one of them has all its axes."""
        seen = [layer for layer in self._viewer.layers if layer.visible]
        can = any(layer.ndim == self._viewer.dims.ndim for layer in seen)
        self._viewer.fit_to_view(layers=seen if can else None)
