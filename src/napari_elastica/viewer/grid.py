"""The grid of a source and its parts."""

from napari.components import ViewerModel
from napari.layers import Layer

from napari_elastica.viewer import layers


class Grid:
    """Shows some layers side by side, and puts the viewer back as it was."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._before: list[tuple[Layer, bool, bool]] = []
        self._was_enabled = False

    @property
    def is_on(self) -> bool:
        """Whether there is something to go back to."""
        return bool(self._before)

    def enter(self, source: Layer) -> None:
        """Show a source and its parts alone, each with its name."""
        viewer = self._viewer
        shown = [source, *layers.own_layers(viewer, source, layers.RESULT).values()]
        if not self.is_on:
            self._was_enabled = viewer.canvas.grid.enabled
        known = [layer for layer, *_ in self._before]
        for layer in viewer.layers:
            if layer not in known:
                self._before.append((layer, layer.visible, layer.name_overlay.visible))
            layer.visible = layer.name_overlay.visible = layer in shown
        viewer.canvas.grid.enabled = True
        viewer.fit_to_view(layers=shown)

    def leave(self) -> None:
        """Go back."""
        self._viewer.canvas.grid.enabled = self._was_enabled
        for layer, visible, named in self._before:
            layer.visible, layer.name_overlay.visible = visible, named
        self._before = []
        self._viewer.fit_to_view(layers=[one for one in self._viewer.layers if one.visible] or None)
