"""The dock widget: it connects the panels to the viewer and to the workers."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import napari
from magicgui.widgets import Container
from napari.layers import Layer
from napari.utils.notifications import show_error
from qtpy.QtWidgets import QApplication

from napari_elastica.batch.options import Batch
from napari_elastica.batch.outcomes import Outcome
from napari_elastica.files.formats import one_line
from napari_elastica.files.settings import load_settings, save_settings
from napari_elastica.job.plan import Plan, Settings
from napari_elastica.viewer.background.jobs import Runner
from napari_elastica.viewer.background.lane import Lane
from napari_elastica.viewer.background.preview import Previewer
from napari_elastica.viewer.background.reports import LastRun, describe_batch
from napari_elastica.viewer.comparison.grid import Grid
from napari_elastica.viewer.comparison.scores import reference_data
from napari_elastica.viewer.comparison.stacks import sweep_settings
from napari_elastica.viewer.decomposition.planner import Planner
from napari_elastica.viewer.decomposition.solved import Solved
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.layers import marks
from napari_elastica.viewer.layers.opengl import guard_context
from napari_elastica.viewer.panels.actions import ComparePanel, FilesPanel, RunPanel
from napari_elastica.viewer.panels.pieces import scrolling, section
from napari_elastica.viewer.panels.settings import SettingsPanels
from napari_elastica.viewer.panels.source import SourcePanel
from napari_elastica.viewer.scripting import as_python
from napari_elastica.viewer.window.events import Follower, timer
from napari_elastica.viewer.window.lifetime import EndOfLife


class ElasticaWidget(Container[Any]):
    """Select a layer, press Run, and compare its parts."""

    def __init__(self, viewer: "napari.viewer.Viewer") -> None:
        super().__init__(labels=False)
        self._viewer = viewer = getattr(viewer, "__wrapped__", viewer)
        guard_context(viewer)
        self.input, self.form, self.actions = SourcePanel(viewer), SettingsPanels(), RunPanel()
        self.compare, self.files = ComparePanel(viewer), FilesPanel()
        self.sections = {
            "Outputs": section("Outputs", self.form.outputs),
            "Compare": section("Compare", self.compare.form),
            "Files": section("Settings and folders", self.files.form),
            "Advanced": section("Advanced", self.form.advanced),
        }
        forms = self.input.form, self.form.plain, self.actions.form
        self.scroll = scrolling(self, *forms, *self.sections.values())

        planner = Planner()
        self.runner = Runner(viewer, planner)
        self.previewer = Previewer(viewer, planner, self.form.show_automatic, self._complain)
        self._scorer = Lane(lambda error: self.compare.show_scores(one_line(error)))
        self._lanes = self.runner.lane, self.previewer.lane, self.previewer.compiler, self._scorer
        self._follower, self._grid = Follower(viewer, self.native), Grid(viewer)
        self._cancelling, self._catching_up = timer(self.native, 0), timer(self.native, 0)
        self._last: LastRun | None = None
        self._end_of_life = EndOfLife(self.native, self._shut_down)
        self._connect()
        self._source_changed()

    @property
    def is_quiet(self) -> bool:
        """Whether no work is under way."""
        return not self._is_behind and all(lane.is_quiet for lane in self._lanes)

    def run(self) -> None:
        """Decompose the chosen layer."""
        self.input.refresh()
        if source := self.input.source:
            settings, index = self._settings(), self.input.index(source)
            self.runner.run(source, settings, index, self.form.keep.value)

    def cancel(self) -> None:
        """Stop the run."""
        self.runner.cancel()
        self.actions.say("Cancelled.")

    def toggle_grid(self) -> None:
        """Show the source and its parts side by side, or go back."""
        if self._grid.is_on:
            self._grid.leave()
        elif self.input.source:
            self._grid.enter(self.input.source.layer)
        self._enable()

    def save_settings(self, path: Path) -> None:
        """Write a settings file."""
        save_settings(path, self._settings())
        self.actions.say(f"Saved {path.name}.")

    def load_settings(self, path: Path) -> None:
        """Read a settings file. One that is refused changes nothing."""
        settings = load_settings(path)
        self.form.load(settings)
        self.input.volume = settings.volume
        self.actions.say(f"Loaded {path.name}.")

    def run_folder(self, folder: Path, output: Path) -> None:
        """Decompose the images of one folder into another."""
        self.runner.run_folder(folder, Batch(output, self._settings()))

    def _connect(self) -> None:
        actions, compare, files, follower = self.actions, self.compare, self.files, self._follower
        for button, action in (
            (actions.run, self.run),
            (actions.cancel, self.cancel),
            (actions.grid, self.toggle_grid),
            (compare.sweep, self._sweep),
            (compare.compare, self._compare_methods),
            (files.copy, self._copy_script),
            (files.save, partial(files.ask_to_save, self.save_settings)),
            (files.load, partial(files.ask_to_load, self.load_settings)),
            (files.folder, partial(files.ask_for_folders, self.run_folder)),
        ):
            button.clicked.connect(partial(self._guarded, action), max_args=0)
        links: list[tuple[Any, Callable[..., object]]] = [
            (self.form.changed, self._update_preview),
            (self.form.refused, self._complain),
            (self.form.reset.clicked, lambda: setattr(self.input, "volume", False)),
            (self.input.changed, self._source_changed),
            (actions.preview.changed, self._update_preview),
            (actions.part.changed, self._update_preview),
            (compare.reference.changed, self._score),
            (follower.selection_changed, self.input.follow_selection),
            (follower.source_changed, self.input.refresh),
            (follower.slider_moved, self._update_preview),
            (follower.view_settled, self._update_preview),
            (follower.view_settled, self._score),
            (follower.layers_changed, self.input.list_layers),
            (follower.layers_changed, compare.list_layers),
            (follower.layer_removed, self._layer_removed),
            (self.runner.state_changed, self._enable),
            (self.runner.progressed, actions.show_progress),
            (self.runner.solved, self._finished),
            (self.runner.compared, self._compared),
            (self.runner.batched, self._batched),
            (self.runner.failed, self._complain),
            (self._cancelling.timeout, self.cancel),
            (self._catching_up.timeout, self._update_preview),
        ]
        for signal, slot in links:
            signal.connect(slot)

    def _shut_down(self) -> None:
        for lane in self._lanes:
            lane.cancel()
        self._is_behind = False
        with suppress(RuntimeError):  # Qt has deleted it already
            self._catching_up.stop()
        self._follower.close()
        self.runner.abandon()
        marks.remove_layers(self._viewer, None, marks.PREVIEW)

    def _settings(self, **more: Any) -> Settings:
        return self.form.settings(volume=self.input.volume, **more)

    def _guarded(self, action: Callable[[], object]) -> None:
        try:
            action()
        except (OSError, TypeError, ValueError) as error:
            self._complain(error)

    def _complain(self, error: Exception) -> None:
        self.actions.say(f"Failed: {one_line(error)}")
        show_error(f"Elastica: {one_line(error)}")

    def _layer_removed(self, layer: Layer) -> None:
        if self.runner.depends_on(layer):
            self.runner.lane.cancel()
            # Our forming layers go later: napari may be in the midst of removing several.
            self._cancelling.start()
        if (mark := marks.mark_of(layer)) and mark.role == marks.PREVIEW:
            self.actions.preview.value = False
        if self._last and self._last.source.layer is layer:
            self._last = None
        if layer is self._follower.watched:
            self.input.follow_selection()
        self._enable()

    def _source_changed(self) -> None:
        self._follower.watch(self.input.layer.value)
        self._enable()
        # Not now: napari may be in the midst of selecting the preview, which this would remove.
        self._is_behind = True
        self._catching_up.start()

    def _enable(self) -> None:
        source, is_busy = self.input.source, self.runner.lane.is_busy
        for button in (self.actions.run, self.compare.sweep, self.compare.compare):
            button.enabled = source is not None and not is_busy
        self.files.copy.enabled = source is not None
        self.files.folder.enabled = not is_busy
        has_parts = source and marks.own_layers(self._viewer, source.layer, marks.RESULT)
        self.actions.show_state(is_busy, bool(has_parts), self._grid.is_on)

    def _update_preview(self) -> None:
        self._is_behind = False
        settings = self._settings(parts=(self.actions.part.value,))
        self.previewer.request(self.input.source, settings, self.actions.preview.value)

    def _finished(self, source: Source, solved: Solved) -> None:
        self._last = LastRun(source, solved)
        self.actions.say(self._last.describe())
        self.compare.plot.show_changes(solved.changes)
        if self._grid.is_on:
            self._grid.enter(source.layer)
        self._score()

    def _compared(self, labels: list[str]) -> None:
        self.compare.table.value = "\n".join(labels)
        self.actions.say("Move the new slider under the canvas to compare.")

    def _batched(self, outcomes: list[Outcome]) -> None:
        self.actions.say(describe_batch(outcomes))
        if any(outcome.status == "failed" for outcome in outcomes):
            show_error(f"Elastica: {describe_batch(outcomes)}")

    def _score(self) -> None:
        last, reference = self._last, self.compare.reference.value
        if last is None or reference is None:
            self._scorer.cancel()
            self.compare.show_scores("" if reference is None else "Run to get PSNR and SSIM.")
        else:
            unit = last.source.current_unit(self._viewer)
            self._scorer.start(lambda _: last.score(reference, unit), self.compare.show_scores)

    def _sweep(self) -> None:
        name = self.compare.control.value
        self._stack(name, lambda plan: sweep_settings(plan.settings, plan.parameters, name))

    def _compare_methods(self) -> None:
        names = self.compare.ticked_methods()
        self._stack("method", lambda plan: {m: replace(plan.settings, method=m) for m in names})

    def _stack(self, axis: str, vary: Callable[[Plan], dict[str, Settings]]) -> None:
        if source := self.input.source:
            reference = self.compare.reference.value
            truth = None if reference is None else reference_data(reference, source)
            settings = self._settings(parts=(self.actions.part.value,))
            self.actions.preview.value = False
            if self._grid.is_on:
                self.toggle_grid()
            self.runner.compare(source, settings, vary, axis, truth)

    def _copy_script(self) -> None:
        source, clipboard = self.input.source, QApplication.clipboard()
        if source is None or clipboard is None:
            return
        if self._last and self._last.source.layer is source.layer:
            clipboard.setText(self._last.script())
        else:
            clipboard.setText(as_python(source, self._settings(), self.input.index(source)))
        self.actions.say("Copied. Paste it into napari's console.")
