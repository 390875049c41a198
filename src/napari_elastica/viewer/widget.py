"""The dock widget: it connects the panels to the viewer and to the workers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import napari
from magicgui.widgets import Container
from napari.layers import Image
from napari.utils.notifications import show_error
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QApplication, QFileDialog, QFrame, QScrollArea

from napari_elastica.batch.running import Batch, Outcome
from napari_elastica.files.formats import one_line
from napari_elastica.files.settings import load_settings, save_settings
from napari_elastica.job.plan import Plan, Settings
from napari_elastica.viewer import layers
from napari_elastica.viewer.comparing import Grid, Variant, reference_data, sweep_settings
from napari_elastica.viewer.panels.actions import ComparePanel, FilesPanel, RunPanel
from napari_elastica.viewer.panels.pieces import Form, section
from napari_elastica.viewer.panels.settings import SettingsPanels
from napari_elastica.viewer.panels.source import SourcePanel, set_choices
from napari_elastica.viewer.planning import Planner
from napari_elastica.viewer.previewing import Previewer
from napari_elastica.viewer.reporting import LastRun, describe_batch
from napari_elastica.viewer.running import Runner
from napari_elastica.viewer.scripting import as_python
from napari_elastica.viewer.solving import Solved
from napari_elastica.viewer.source import Source
from napari_elastica.viewer.worker import Lane

_JSON = "Settings (*.json)"
_VIEW_DELAY_MS = 150


class ElasticaWidget(Container[Any]):
    """Select a layer, press Run, and compare its parts."""

    def __init__(self, viewer: "napari.viewer.Viewer") -> None:
        super().__init__(labels=False)
        self._viewer = viewer = getattr(viewer, "__wrapped__", viewer)
        self.input, self.form = SourcePanel(viewer), SettingsPanels()
        self.actions, self.compare, self.files = RunPanel(), ComparePanel(), FilesPanel()
        planner = Planner()
        self.runner = Runner(viewer, planner)
        self.previewer = Previewer(viewer, planner, self.form.show_automatic, self._complain)
        self._scorer = Lane(lambda error: setattr(self.compare.scores, "value", one_line(error)))
        self._grid = Grid(viewer)
        self._last: LastRun | None = None
        self._watched: Image | None = None
        # The canvas learns what is visible when it draws, which is after the camera moves.
        self._view_timer = QTimer(self.native, singleShot=True, interval=_VIEW_DELAY_MS)
        self._cancel_timer = QTimer(self.native, singleShot=True, interval=0)
        self._lay_out()
        self._connect_panels()
        self._listen("connect")
        self.native.destroyed.connect(self._shut_down)
        self._list_layers()
        self._source_changed()

    @property
    def is_quiet(self) -> bool:
        """Whether no work is under way."""
        return all(lane.is_quiet for lane in self._lanes())

    def run(self) -> None:
        """Decompose the chosen layer."""
        self.input.refresh()
        if source := self.input.source:
            settings, index = self._settings(), self.input.index(source)
            self.runner.run(source, settings, index, self.form.keep.value)

    def cancel(self) -> None:
        """Stop the run."""
        self.runner.cancel()
        self.actions.status.value = "Cancelled."

    def save_settings(self, path: Path) -> None:
        """Write a settings file."""
        save_settings(path, self._settings())
        self.actions.status.value = f"Saved {path.name}."

    def load_settings(self, path: Path) -> None:
        """Read a settings file. One that is refused changes nothing."""
        settings = load_settings(path)
        self.form.load(settings)
        self.input.volume = settings.volume
        self.actions.status.value = f"Loaded {path.name}."

    def run_folder(self, folder: Path, output: Path) -> None:
        """Decompose the images of one folder into another."""
        self.runner.run_folder(folder, Batch(output, self._settings()))

    def _lay_out(self) -> None:
        column = Form()
        for form in (self.input.form, self.form.plain, self.actions.form):
            column.add(None, form)
        self.sections = {
            "Outputs": section("Outputs", self.form.outputs),
            "Compare": section("Compare", self.compare.form),
            "Files": section("Settings and folders", self.files.form),
            "Advanced": section("Advanced", self.form.advanced),
        }
        for one in self.sections.values():
            column.add(None, one)
        self.scroll = QScrollArea(widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
        self.scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.scroll.setWidget(column)
        self.scroll.setMinimumWidth(340)
        self.native.setSizePolicy(self.scroll.sizePolicy())
        self.native.layout().addWidget(self.scroll)
        self.margins = (4, 4, 4, 4)

    def _connect_panels(self) -> None:
        actions, compare, files = self.actions, self.compare, self.files
        for button, action in (
            (actions.run, self.run),
            (actions.cancel, self.cancel),
            (actions.grid, self.toggle_grid),
            (compare.sweep, self._sweep),
            (compare.compare, self._compare_methods),
            (files.save, self._ask_to_save),
            (files.load, self._ask_to_load),
            (files.copy, self._copy_script),
            (files.folder, self._ask_for_folders),
        ):
            button.clicked.connect(partial(self._guarded, action), max_args=0)
        for signal in (self.form.changed, actions.preview.changed, actions.part.changed):
            signal.connect(self._update_preview)
        self._view_timer.timeout.connect(self._view_changed)
        self._cancel_timer.timeout.connect(self.cancel)
        self.input.changed.connect(self._source_changed)
        self.form.refused.connect(lambda cause: self._complain(ValueError(cause)))
        compare.reference.changed.connect(self._score)
        self.runner.state_changed.connect(self._enable)
        self.runner.progressed.connect(self._show_progress)
        self.runner.solved.connect(self._finished)
        self.runner.compared.connect(self._compared)
        self.runner.batched.connect(self._batched)
        self.runner.failed.connect(self._complain)

    def _listen(self, verb: str) -> None:
        """Connect to the viewer's events, or disconnect from them."""
        viewer = self._viewer
        for event, handler in (
            (viewer.layers.selection.events.changed, self._selection_changed),
            (viewer.layers.events.inserted, self._list_layers),
            (viewer.layers.events.renamed, self._list_layers),
            (viewer.layers.events.removed, self._layer_removed),
            (viewer.dims.events.order, self._axes_changed),
            (viewer.dims.events.point, self._slider_moved),
            (viewer.scene.camera.events.zoom, self._camera_moved),
            (viewer.scene.camera.events.center, self._camera_moved),
        ):
            getattr(event, verb)(handler)

    def _watch(self, layer: Image | None) -> None:
        for one, verb in ((self._watched, "disconnect"), (layer, "connect")):
            for name in ("data", "scale", "units") if one is not None else ():
                getattr(getattr(one.events, name), verb)(self._axes_changed)  # type: ignore[union-attr]
        self._watched = layer

    def _lanes(self) -> list[Lane]:
        return [self.runner.lane, self.previewer.lane, self.previewer.compiler, self._scorer]

    def _shut_down(self, *_: object) -> None:
        for lane in self._lanes():
            lane.cancel()
        self._listen("disconnect")
        self._watch(None)
        for role in (layers.PREVIEW, layers.FORMING):
            layers.remove_layers(self._viewer, None, role)

    def _settings(self, **more: Any) -> Settings:
        return self.form.settings(volume=self.input.volume, **more)

    def _guarded(self, action: Callable[[], object]) -> None:
        try:
            action()
        except (OSError, TypeError, ValueError) as error:
            self._complain(error)

    def _complain(self, error: Exception) -> None:
        self.actions.status.value = f"Failed: {one_line(error)}"
        show_error(f"Elastica: {one_line(error)}")

    def _selection_changed(self) -> None:
        if not layers.is_changing():
            self.input.follow_selection()

    def _axes_changed(self) -> None:
        if not layers.is_changing():
            self.input.refresh()

    def _slider_moved(self) -> None:
        if not layers.is_changing():
            self._update_preview()
            self._view_timer.start()

    def _camera_moved(self) -> None:
        self._view_timer.start()

    def _view_changed(self) -> None:
        self._update_preview()
        self._score()

    def _list_layers(self) -> None:
        self.input.list_layers()
        images = [(one.name, one) for one in self._viewer.layers if isinstance(one, Image)]
        set_choices(self.compare.reference, [("none", None), *images], self.compare.reference.value)

    def _layer_removed(self, event: Any) -> None:
        mark = layers.mark_of(event.value)
        if self.runner.depends_on(event.value):
            self.runner.lane.cancel()
            # napari may be in the midst of removing several layers, ours among them.
            self._cancel_timer.start()
        if mark and mark.role == layers.PREVIEW:
            self.actions.preview.value = False
        if self._last and self._last.source.layer is event.value:
            self._last = None
        self._list_layers()
        if event.value is self._watched:
            self.input.follow_selection()
        self._enable()

    def _source_changed(self) -> None:
        self._watch(self.input.layer.value)
        self._enable()
        self._update_preview()

    def _enable(self) -> None:
        source, is_busy = self.input.source, self.runner.lane.is_busy
        for button in (self.actions.run, self.compare.sweep, self.compare.compare):
            button.enabled = source is not None and not is_busy
        self.files.copy.enabled = source is not None
        self.files.folder.enabled = not is_busy
        self.actions.cancel.enabled = is_busy
        has_parts = source and layers.own_layers(self._viewer, source.layer, layers.RESULT)
        self.actions.grid.enabled = self._grid.is_on or bool(has_parts)
        self.actions.grid.text = "Back" if self._grid.is_on else "Grid"
        if is_busy != self.actions.progress.native.isVisibleTo(self.native):
            self.actions.progress.value = 0
            self.actions.progress.native.setVisible(is_busy)
        if is_busy:
            self.actions.status.value = "Solving…"

    def _show_progress(self, share: float) -> None:
        self.actions.progress.native.setValue(round(share * self.actions.progress.native.maximum()))

    def _update_preview(self) -> None:
        settings = self._settings(parts=(self.actions.part.value,))
        self.previewer.request(self.input.source, settings, self.actions.preview.value)

    def _finished(self, source: Source, solved: Solved) -> None:
        self._last = LastRun(source, solved)
        self.actions.status.value = self._last.describe()
        self.compare.plot.show_changes(solved.changes)
        if self._grid.is_on:
            self._show_grid(source)
        self._score()

    def _compared(self, variants: list[Variant]) -> None:
        self.compare.table.value = "\n".join(variant.label for variant in variants)
        self.actions.status.value = "Move the new slider under the canvas to compare."

    def _batched(self, outcomes: list[Outcome]) -> None:
        self.actions.status.value = describe_batch(outcomes)
        if any(outcome.status == "failed" for outcome in outcomes):
            show_error(f"Elastica: {describe_batch(outcomes)}")

    def _score(self) -> None:
        last, reference = self._last, self.compare.reference.value
        if last is None or reference is None:
            self._scorer.cancel()
            self.compare.scores.value = "" if reference is None else "Run to get PSNR and SSIM."
            return
        unit = last.source.current_unit(self._viewer)
        show = partial(setattr, self.compare.scores, "value")
        self._scorer.start(lambda _: last.score(reference, unit), show)

    def toggle_grid(self) -> None:
        """Show the source and its parts side by side, or go back."""
        if self._grid.is_on:
            self._grid.leave()
        elif self.input.source:
            self._show_grid(self.input.source)
        self._enable()

    def _show_grid(self, source: Source) -> None:
        parts = layers.own_layers(self._viewer, source.layer, layers.RESULT)
        self._grid.enter([source.layer, *parts.values()])

    def _sweep(self) -> None:
        name = self.compare.control.value
        self._stack(name, lambda plan: sweep_settings(plan.settings, plan.parameters, name))

    def _compare_methods(self) -> None:
        names = [name for name, box in self.compare.methods.items() if box.value]
        if not names:
            raise ValueError("tick at least one method to compare")
        self._stack("method", lambda plan: {m: replace(plan.settings, method=m) for m in names})

    def _stack(self, axis: str, vary: Callable[[Plan], dict[str, Settings]]) -> None:
        if source := self.input.source:
            reference = self.compare.reference.value
            truth = None if reference is None else reference_data(reference, source)
            settings = self._settings(parts=(self.actions.part.value,))
            self.actions.preview.value = False
            self.runner.compare(source, settings, vary, axis, truth)

    def _copy_script(self) -> None:
        if source := self.input.source:
            is_done = self._last and self._last.source.layer is source.layer
            script = self._last.script() if self._last and is_done else as_python(source, self._settings(), self.input.index(source))
            QApplication.clipboard().setText(script)  # type: ignore[union-attr]
            self.actions.status.value = "Copied. Paste it into napari's console."

    def _ask_to_save(self) -> None:
        if name := QFileDialog.getSaveFileName(self.native, "Save settings", "elastica.json", _JSON)[0]:
            self.save_settings(Path(name))

    def _ask_to_load(self) -> None:
        if name := QFileDialog.getOpenFileName(self.native, "Load settings", "", _JSON)[0]:
            self.load_settings(Path(name))

    def _ask_for_folders(self) -> None:
        ask = partial(QFileDialog.getExistingDirectory, self.native)
        if (folder := ask("Folder of images")) and (output := ask("Folder for the results", folder)):
            self.run_folder(Path(folder), Path(output))
