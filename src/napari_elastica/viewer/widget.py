"""The dock widget: it lays out the panels, and runs. Its other controls are in ``sections``."""

from pathlib import Path
from typing import Any

import napari
from magicgui.widgets import Container
from napari.layers import Layer

from napari_elastica.result import PARTS
from napari_elastica.viewer.decomposition.solved import Solved
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.layers.opengl import guard_context
from napari_elastica.viewer.panels.compare import ComparePanel
from napari_elastica.viewer.panels.file_buttons import FilesPanel
from napari_elastica.viewer.panels.guide import GuideLink
from napari_elastica.viewer.panels.pieces import scrolling, section
from napari_elastica.viewer.sections.context import Context
from napari_elastica.viewer.sections.display import Display
from napari_elastica.viewer.sections.line import LineProfile
from napari_elastica.viewer.sections.saving import Files
from napari_elastica.viewer.sections.variants import Variants
from napari_elastica.viewer.window.events import Soon
from napari_elastica.viewer.window.lifetime import EndOfLife
from napari_elastica.viewer.workers.planes import PlaneSolver
from napari_elastica.viewer.workers.reports import LastRun, describe_runs


class ElasticaWidget(Container[Any]):
    """Select some layers, press Run, and compare their parts."""

    def __init__(self, viewer: "napari.viewer.Viewer") -> None:
        super().__init__(labels=False)
        self._viewer = viewer = getattr(viewer, "__wrapped__", viewer)
        guard_context(viewer)
        self._context = context = Context(viewer, self.native)
        self.input, self.form, self.actions = context.input, context.form, context.actions
        self.compare, self.files, self.guide = ComparePanel(viewer), FilesPanel(), GuideLink()
        self.sections = {
            "Outputs": section("Outputs", self.form.outputs),
            "Compare": section("Compare", self.compare.form),
            "Files": section("Save and batch", self.files.form),
            "Advanced": section("Advanced", self.form.advanced),
        }
        forms = self.input.form, self.form.plain, self.actions.form
        self.scroll = scrolling(self, *forms, *self.sections.values(), self.guide)

        self.runner, self.planes = context.runner, PlaneSolver()
        self.display = Display(context, self.compare)
        self.previewer = self.display.previewer
        self.profile = LineProfile(context, self.compare, self.display)
        self._variants = Variants(context, self.compare, self.display)
        self._files = Files(context, self.files)
        self._cancelling = Soon(self.native, self.cancel)
        self._pending = self._cancelling, self.display.catching_up, self.profile.reading
        self._lanes = (
            *(self.runner.lane, self.previewer.lane, self.previewer.compiler),
            *(self.planes.lane, self.profile.lane, self._variants.scorer),
        )
        self._end_of_life = EndOfLife(self.native, self._shut_down)
        self._connect()
        for layer in viewer.layers:
            self.planes.adopt(layer)
        self.input.refresh()

    @property
    def is_quiet(self) -> bool:
        """Whether no work is under way."""
        is_due = any(soon.is_due for soon in self._pending)
        return not is_due and all(lane.is_quiet for lane in self._lanes)

    def run(self) -> None:
        """Decompose the chosen layers into the ticked parts and the one that is shown."""
        self.input.refresh()
        if targets := {source: self.input.index(source) for source in self.input.sources}:
            part = self.actions.last_part
            parts = sorted({*self._context.settings().parts, part}, key=PARTS.index)
            self.runner.run(
                targets, self._context.settings(parts=parts), self.form.keep.value, part
            )
            self.actions.preview.value = False

    def cancel(self) -> None:
        """Stop the job, and the solving of planes."""
        was_lazy = self.planes.lane.is_busy and not self.runner.lane.is_busy
        self.runner.cancel()
        self.planes.cancel()
        more = " Solving goes on when you move a slider or the view." if was_lazy else ""
        self.actions.say(f"Cancelled.{more}", self.input.layers)

    def toggle_grid(self) -> None:
        """Show the sources and their parts side by side, or go back."""
        self.display.toggle_grid()

    def save_settings(self, path: Path) -> None:
        """Write a settings file."""
        self._files.save_settings(path)

    def load_settings(self, path: Path) -> None:
        """Read a settings file. One that is refused changes nothing."""
        self._files.load_settings(path)

    def run_folder(self, folder: Path, output: Path) -> None:
        """Decompose the images of one folder into another."""
        self._files.run_folder(folder, output)

    def _connect(self) -> None:
        context, follower = self._context, self._context.follower
        context.on_click(self.actions.run, self.run)
        context.on_click(self.actions.cancel, self.cancel)
        links: list[tuple[Any, Any]] = [
            (self.form.refused, context.complain),
            (self.form.reset.clicked, lambda: setattr(self.input, "volume", False)),
            (self.input.changed, self._sources_changed),
            (follower.selection_changed, self.input.follow_selection),
            (follower.source_changed, self.input.refresh),
            (follower.layers_changed, self.input.list_layers),
            (follower.layers_changed, self._enable),
            (follower.layer_added, self.planes.adopt),
            (follower.layer_removed, self._layer_removed),
            (self.runner.state_changed, self._enable),
            (self.runner.progressed, self.actions.show_progress),
            (self.runner.solved, self._finished),
            (self.runner.failed, context.complain),
            (self.planes.failed, context.complain),
            (self.planes.changed, self._show_activity),
            (self.previewer.changed, self._show_activity),
        ]
        for signal, slot in links:
            signal.connect(slot)

    def _shut_down(self) -> None:
        """Lazy layers outlive the widget, and so does their solver."""
        for signal in (self.planes.changed, self.planes.failed, self.previewer.changed):
            signal.disconnect()
        self.planes.cancel()
        for lane in self._lanes:
            lane.cancel()
        self._cancelling.is_due = False
        self._context.follower.close()
        self.runner.abandon()
        self.profile.close()
        self.display.close()

    def _layer_removed(self, layer: Layer) -> None:
        context = self._context
        if self.runner.depends_on(layer):
            self.runner.lane.cancel()
            self._cancelling.request()
        self.planes.forget(layer)
        self.actions.forget(layer)
        for source in list(context.runs):
            if source is layer or not context.results(source):
                del context.runs[source]
        self._variants.score()
        if layer in context.follower.watched:
            self.input.list_layers()
            self.input.follow_selection()
            self.input.refresh()

    def _sources_changed(self) -> None:
        self._context.follower.watch([*self.input.layers, *self.input.aids])
        self._enable()

    def _enable(self) -> None:
        is_busy = self.runner.lane.is_busy
        for button in (self.actions.run, self.compare.sweep, self.compare.compare):
            button.enabled = bool(self.input.sources) and not is_busy
        self.actions.show_job(self.runner.doing if is_busy else "")
        self.display.enable()
        self._files.enable()
        self._show_activity()

    def _show_activity(self) -> None:
        planes = self.planes
        self.actions.cancel.enabled = self.runner.lane.is_busy or planes.lane.is_busy
        lazy = f"Solving what is on screen… {planes.share:.0%}" if planes.lane.is_busy else ""
        self.actions.show_activity(lazy or self.previewer.describe())

    def _finished(self, done: list[tuple[Source, Solved]]) -> None:
        runs = {source.layer: LastRun(source, solved) for source, solved in done}
        self._context.runs |= runs
        self.display.show_results(list(runs))
        made = [layer for source in runs for layer in self._context.results(source).values()]
        self.actions.say(describe_runs(list(runs.values())), made)
        self._variants.score()
