"""Before and after: the sources left of a divider, or all over while a key is held."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image

from napari_elastica.display import Contrast, has_image_levels
from napari_elastica.viewer.comparison.divider import BOTH, LEFT, RIGHT, Divider, canvas_of, clip
from napari_elastica.viewer.layers import look, marks, visibility

KEY = "H"


class Wipe:
    """While it is on, each source is visible and has the contrast of the part that is shown."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self.is_on = self._is_held = False
        self._share = 0.5
        self.divider: Divider | None = None
        self._clipped: dict[Image, int] = {}
        self._lent: dict[Image, tuple[Contrast, float]] = {}
        self._revealed: list[Image] = []
        self._models: dict[Image, Image] = {}
        self._links: list[Any] = []
        self._is_updating = self._has_key = False
        with suppress(ValueError):  # the user or another plugin has this key
            viewer.bind_key(KEY, self._while_held)
            self._has_key = True

    def turn(self, on: bool) -> None:
        """Show the divider, or take it away."""
        self.is_on = on
        if on and self.divider is None and (canvas := canvas_of(self._viewer)):
            self.divider = Divider(canvas.native)
            self.divider.dragged.connect(self.move)
        self._switch()

    def hold(self, held: bool) -> None:
        """Show the sources alone, or end that."""
        self._is_held = held and not self._viewer.canvas.grid.enabled
        self._switch()

    def move(self, share: float) -> None:
        """Put the divider at a share of the canvas's width."""
        self._share = share
        self._draw()

    def close(self) -> None:
        """Let go of the viewer."""
        if self._has_key:
            self._viewer.bind_key(KEY, None, overwrite=True)
        with suppress(RuntimeError):  # the window was closed
            self.is_on = False
            self.hold(False)

    def update(self) -> None:
        """Follow a change of the layers or of their look."""
        if self._is_updating or not (self.is_on or self._is_held or self._links):
            return
        self._is_updating = True
        try:
            self._arrange(self._shown() if self.is_on or self._is_held else {})
        finally:
            self._is_updating = False
        self._draw()

    def _while_held(self, _viewer: ViewerModel) -> Iterator[None]:
        self.hold(True)
        yield
        self.hold(False)

    def _switch(self) -> None:
        is_active = self.is_on or self._is_held
        if is_active and not self._links:
            visibility.lift_veils(self._viewer, True)
        was_active = bool(self._links)
        self.update()
        if was_active and not is_active:
            visibility.lift_veils(self._viewer, False)

    def _shown(self) -> dict[Image, list[Image]]:
        """Our visible layers, by their source."""
        viewer = self._viewer
        shown: dict[Image, list[Image]] = {}
        for layer in marks.made_from(viewer, None):
            if layer.visible and (source := marks.source_of(viewer, layer)) is not layer:
                shown.setdefault(source, []).append(layer)
        return shown

    def _arrange(self, shown: dict[Image, list[Image]]) -> None:
        viewer = self._viewer
        for event in self._links:
            event.disconnect(self.update)
        self._links = []
        if self.is_on or self._is_held:
            names = "visible", "set_data", "contrast_limits", "gamma"
            ours = marks.made_from(viewer, None)
            self._links = [getattr(layer.events, name) for layer in ours for name in names]
            self._links += [viewer.dims.events.ndisplay]
        else:
            while self._revealed:
                self._revealed.pop().visible = False
        for event in self._links:
            event.connect(self.update, position="last")
        self._revealed += [source for source in shown if not source.visible]
        self._clipped = dict.fromkeys(self._clipped, BOTH)
        models = {}
        for source, layers in shown.items():
            visibility.set_visible(source, True)
            self._clipped |= dict.fromkeys(layers, RIGHT)
            self._clipped[source] = LEFT if visibility.would_mix(viewer, source) else BOTH
            if (mark := marks.mark_of(layers[-1])) and has_image_levels(mark.part):
                models[source] = layers[-1]
        self._lend(models)

    def _lend(self, models: dict[Image, Image]) -> None:
        """Give these sources a result's contrast limits, and restore those of all others."""
        for source in self._lent.keys() - models.keys():
            contrast, source.gamma = self._lent.pop(source)
            source.contrast_limits, source.contrast_limits_range = contrast
            for event in (source.events.contrast_limits, source.events.gamma):
                event.disconnect(self._pass_on)
        self._models = models
        for source, model in models.items():
            for event in (source.events.contrast_limits, source.events.gamma):
                event.connect(self._pass_on)
            self._lent.setdefault(source, (look.contrast_of(source), source.gamma))
            if (source.contrast_limits, source.gamma) != (model.contrast_limits, model.gamma):
                source.contrast_limits, source.gamma = model.contrast_limits, model.gamma

    def _pass_on(self, event: Any) -> None:
        """Apply a change of a source's contrast to both sides of the divider."""
        if not self._is_updating:
            source, model, self._is_updating = event.source, self._models[event.source], True
            model.contrast_limits, model.gamma = source.contrast_limits, source.gamma
            self._is_updating = False

    def _draw(self) -> None:
        if canvas := canvas_of(self._viewer):
            for layer, side in self._clipped.items():
                clip(canvas, layer, side, 1.0 if self._is_held else self._share)
        self._clipped = {layer: side for layer, side in self._clipped.items() if side != BOTH}
        if self.divider is not None:
            self.divider.place(self._share)
            self.divider.setVisible(self.is_on and not self._is_held)
