"""The dock widget: it lays out the panels, and runs. Its other controls are in ``sections``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import napari
from magicgui.widgets import Container
from napari.layers import Layer

from napari_elastica.result import MIXED
from napari_elastica.tasks import TASKS
from napari_elastica.viewer.decomposition.solved import Solved
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.layers import marks
from napari_elastica.viewer.layers.opengl import guard_context
from napari_elastica.viewer.objects.section import Finder
from napari_elastica.viewer.panels.compare import ComparePanel
from napari_elastica.viewer.panels.file_buttons import FilesPanel
from napari_elastica.viewer.panels.guide import GuideLink
from napari_elastica.viewer.panels.messages import MessagesPanel
from napari_elastica.viewer.panels.pieces import scrolling, section
from napari_elastica.viewer.sections.context import Context
from napari_elastica.viewer.sections.display import Display
from napari_elastica.viewer.sections.line import LineProfile
from napari_elastica.viewer.sections.mixing import Mixer
from napari_elastica.viewer.sections.outcome import Outcome
from napari_elastica.viewer.sections.saving import Saving
from napari_elastica.viewer.sections.variants import Variants
from napari_elastica.viewer.window.edits import Version
from napari_elastica.viewer.window.events import Soon
from napari_elastica.viewer.window.lifetime import EndOfLife
from napari_elastica.viewer.workers.planes import PlaneSolver
from napari_elastica.viewer.workers.reports import LastRun, describe_runs, versions_of


class ElasticaWidget(Container[Any]):
    """Select some layers, pick a task, press Run, and read what came of it."""

    def __init__(self, viewer: "napari.viewer.Viewer") -> None:
        super().__init__(labels=False)
        self._viewer = viewer = getattr(viewer, "__wrapped__", viewer)
        guard_context(viewer)
        self._context = context = Context(viewer, self.native)
        self.input, self.form, self.actions = context.input, context.form, context.actions
        self.compare, self.files, self.guide = ComparePanel(viewer), FilesPanel(), GuideLink()
        self.messages = MessagesPanel()
        self.sections = {
            "Mix": section("Mix", self.form.mix.form),
            "Settings": section("Settings", self.form.by_hand),
            "Outputs": section("Outputs", self.form.outputs),
            "Compare": section("Compare", self.compare.form),
            "Files": section("Save and batch", self.files.form),
            "Advanced": section("Advanced", self.form.advanced),
        }
        self.finder = Finder(context)
        forms = self.input.form, self.form.plain, self.actions.form, self.finder.panel.form
        self.scroll = scrolling(
            self, *forms, self.messages.form, *self.sections.values(), self.guide
        )

        self.runner, self.planes = context.runner, PlaneSolver()
        self.display = Display(context, self.compare)
        self.previewer = self.display.previewer
        self.profile = LineProfile(context, self.compare, self.display)
        self._variants = Variants(context, self.compare, self.display)
        self._files = Saving(context, self.files, self.finder)
        self.mixer = Mixer(context)
        self._outcome = Outcome(
            context, self.messages, self.previewer, self.run, self._files.ask_for_folder
        )
        self._summary = ""
        self._at_start: dict[Source, dict[Layer, Version]] = {}
        self._cancelling = Soon(self.native, self.cancel)
        self._pending = (
            *(self._cancelling, self.display.catching_up),
            *(self.profile.reading, self._outcome.updating, self.mixer.following),
            self.finder.updating,
        )
        self._lanes = (
            *(self.runner.lane, self.previewer.lane, self.previewer.compiler),
            *(self.planes.lane, self.profile.lane, self._variants.scorer, self.mixer.lane),
            self.finder.lane,
        )
        self._end_of_life = EndOfLife(self.native, self._shut_down)
        self._connect()
        for layer in viewer.layers:
            self.planes.adopt(layer)
        self.actions.put_first(self.form.ticked)
        self.input.refresh()

    @property
    def is_quiet(self) -> bool:
        """Whether no work is under way."""
        is_due = any(soon.is_due for soon in self._pending)
        return not is_due and all(lane.is_quiet for lane in self._lanes)

    def run(self) -> None:
        """Decompose the chosen layers into the ticked parts and the one that is shown."""
        self.input.refresh()
        sources = map(self._context.masked, self.input.sources)
        if targets := {source: self.input.index(source) for source in sources}:
            settings = self._context.settings(parts=self._context.parts)
            self.runner.run(targets, settings, self.form.keep.value, self.actions.last_part)
            self.actions.preview.value = False

    def cancel(self) -> None:
        """Stop the job, and the solving of planes."""
        was_lazy = self.planes.lane.is_busy and not self.runner.lane.is_busy
        self.runner.cancel()
        self.planes.cancel()
        self.mixer.stop()
        self.finder.stop()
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
            (self.form.reset.clicked, self.input.reset),
            (self.form.loaded, self._offer_mix),
            (context.work_changed, self._show_activity),
            (self.input.changed, self._sources_changed),
            (follower.selection_changed, self.input.follow_selection),
            (follower.source_changed, self.input.refresh),
            (follower.layers_changed, self.input.list_layers),
            (follower.layers_changed, self._enable),
            (follower.layer_added, self.planes.adopt),
            (follower.layer_removed, self._layer_removed),
            (self.runner.state_changed, self._enable),
            (self.runner.progressed, self.actions.show_progress),
            (self.runner.started, self._started),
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
        self._cancelling.is_due = self._outcome.updating.is_due = False
        self.finder.updating.is_due = False
        self.mixer.close()
        self._context.follower.close()
        self._context.edits.close()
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
        for source, run in list(context.runs.items()):
            if source is layer or not (context.results(source) or marks.is_changing()):
                self._fall_back(run, source is layer)
        self._variants.score()
        if layer in context.follower.watched:
            self.input.list_layers()
            self.input.follow_selection()
            self.input.refresh()

    def _fall_back(self, run: LastRun, is_gone: bool) -> None:
        """A result is gone. One that was set aside for it takes its place again."""
        source, context = run.source.layer, self._context
        del context.runs[source]
        if not context.results(source):
            marks.recast(self._viewer, source, marks.SET_ASIDE, marks.RESULT)
        if run.larger and context.results(source) and not is_gone:
            context.runs[source] = run.larger

    def _offer_mix(self) -> None:
        mix, task = self.sections["Mix"], self.form.chosen_task
        is_for_mixing = task == "split" or (task is not None and TASKS[task].parts[0] == MIXED)
        (mix.expand if is_for_mixing else mix.collapse)(animate=False)

    def _sources_changed(self) -> None:
        if self.input.layers and self.actions.status.value == self._summary:
            self._sum_up(self.input.layers)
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
        lanes = self.runner.lane, planes.lane, self.mixer.lane
        self.actions.cancel.enabled = any(lane.is_busy for lane in lanes)
        lazy = f"Solving what is on screen… {planes.share:.0%}" if planes.lane.is_busy else ""
        self.actions.show_activity(lazy or self.mixer.describe() or self.previewer.describe())

    def _started(self, sources: list[Source]) -> None:
        self._at_start = {source: versions_of(source, self._context.edits) for source in sources}

    def _finished(self, done: list[tuple[Source, Solved]]) -> None:
        runs = self._context.runs
        for source, solved in done:
            last = runs.get(source.layer)
            is_aside = last and marks.made_from(self._viewer, source.layer, marks.SET_ASIDE)
            larger = last.larger or last if last and is_aside else None
            runs[source.layer] = LastRun(source, solved, self._at_start.pop(source), larger)
        self.display.show_results([source.layer for source, _ in done])
        self._sum_up([source.layer for source, _ in done])
        self._variants.score()

    def _sum_up(self, sources: Sequence[Layer]) -> None:
        """Write the status line for some layers' last runs."""
        context = self._context
        runs = [context.runs[source] for source in sources if source in context.runs]
        made = [layer for run in runs for layer in context.results(run.source.layer).values()]
        self._summary = describe_runs(self._viewer, runs)
        self.actions.say(self._summary, made)
