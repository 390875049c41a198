"""The line profile, live while its line is dragged."""

from typing import Any

from napari.layers import Image, Layer, Shapes
from numpy.typing import NDArray

from napari_elastica.files.formats import one_line
from napari_elastica.viewer.comparison.profile import add_line, points_along, probe
from napari_elastica.viewer.layers import marks
from napari_elastica.viewer.panels.compare import ComparePanel
from napari_elastica.viewer.panels.plots import IMAGE
from napari_elastica.viewer.sections.context import Context
from napari_elastica.viewer.sections.display import Display
from napari_elastica.viewer.window.events import Soon
from napari_elastica.viewer.workers.lane import Lane, Ticket


class LineProfile:
    """Owns the line's layer, and reads the values under it off the GUI thread."""

    def __init__(self, context: Context, panel: ComparePanel, display: Display) -> None:
        self._context, self._panel, self._display = context, panel, display
        self.line: Shapes | None = None
        self._name = ""
        self.lane = Lane(lambda error: panel.profile_plot.show_curves({}, one_line(error)))
        self.reading = Soon(context.owner, self._read)
        self._is_stale = False
        panel.profile.changed.connect(self._turn)
        context.follower.layer_removed.connect(self._layer_removed)
        for signal in (
            context.input.changed,
            context.follower.slider_moved,
            context.follower.layers_changed,
            context.runner.state_changed,
            display.previewer.shown,
        ):
            signal.connect(self._request)

    def close(self) -> None:
        """Take the line away, unless the user has made it theirs by renaming it."""
        line, self.line, layers = self.line, None, self._context.viewer.layers
        self._context.input.line = None
        self.lane.cancel()
        self.reading.is_due = False
        if line is not None:
            line.events.set_data.disconnect(self._request)
            line.events.highlight.disconnect(self._request)
            if line in layers and line.name == self._name:
                layers.remove(line)

    def _turn(self, is_on: bool) -> None:
        context, sources = self._context, self._context.input.layers
        if is_on and not sources:
            self._panel.profile.value = False
            context.actions.say("Select an image for the profile.")
            return
        self._panel.profile_plot.setVisible(is_on)
        if is_on:
            self._display.leave_grid()
            with marks.changing(context.viewer):
                self.line = context.input.line = add_line(context.viewer, context.input.shown)
            context.input.list_layers()
            context.viewer.layers.selection.active, self._name = self.line, self.line.name
            self.line.selected_data = {0}
            self.line.events.set_data.connect(self._request)
            self.line.events.highlight.connect(self._request)
            self._request()
        else:
            if sources and self.line in context.viewer.layers.selection:
                context.viewer.layers.selection = sources
            self.close()

    def _request(self) -> None:
        if self.line is not None:
            self.reading.request()

    def _read(self) -> None:
        """A reading under way is left to finish, or a steady drag would never see one."""
        viewer, source = self._context.viewer, self._context.input.source
        plot = self._panel.profile_plot
        self._is_stale = self.lane.is_busy
        if self.line is None or self._is_stale:
            return
        if source is None or not self.line.nshapes:
            plot.show_curves({}, "Draw a line." if source else "Select an image layer.")
            return
        points, length = points_along(viewer, self.line, source.layer)
        layers = self._layers(source.layer)
        probes = {name: probe(viewer, layer, points) for name, layer in layers.items()}
        caption = f"{length:.0f} pixels of {source.layer.name}"

        def work(ticket: Ticket) -> dict[str, NDArray[Any]]:
            return {name: found.read(ticket.check) for name, found in probes.items()}

        def show(curves: dict[str, NDArray[Any]]) -> None:
            plot.show_curves(curves, caption)
            if self._is_stale:
                self._read()

        self.lane.start(work, show)

    def _layers(self, source: Image) -> dict[str, Image]:
        """While there is a preview, the last run's parts are those of other settings."""
        previews = marks.own_layers(self._context.viewer, source, marks.PREVIEW)
        return {IMAGE: source, **(previews or self._context.results(source))}

    def _layer_removed(self, layer: Layer) -> None:
        if layer is self.line:
            self.close()
            self._panel.profile.value = False
