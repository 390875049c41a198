"""The panels of buttons: running, comparing and files."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from magicgui.widgets import CheckBox, ProgressBar, PushButton
from napari.components import ViewerModel
from qtpy.QtWidgets import QFileDialog

from napari_elastica.parameters import METHODS
from napari_elastica.result import PARTS
from napari_elastica.viewer.panels.pieces import Form, combo, list_images, note, row
from napari_elastica.viewer.panels.plot import ConvergencePlot
from napari_elastica.viewer.panels.settings import CONTROLS

_JSON = "Settings (*.json)"


class RunPanel:
    """Preview, Run and Cancel, and what came of it."""

    def __init__(self) -> None:
        self.preview = CheckBox(
            text="Preview", tooltip="Show a part of what is on screen while you adjust."
        )
        self.part = combo(PARTS, "The part that the preview, sweeps and comparisons show.")
        self.run = PushButton(text="Run", tooltip="Decompose the layer, and add its parts.")
        self.cancel = PushButton(text="Cancel", enabled=False, tooltip="Stop, and change nothing.")
        self.grid = PushButton(
            text="Grid",
            enabled=False,
            tooltip="Show the source and its parts side by side, or go back.",
        )
        self.progress = ProgressBar(visible=False)
        self.status = note()
        self.form = Form()
        self.form.add(None, row(self.preview, self.part))
        self.form.add(None, row(self.run, self.cancel, self.grid))
        self.form.add(None, self.progress)
        self.form.add(None, self.status)
        self.progress.native.hide()

    def say(self, text: str) -> None:
        """Write the status line."""
        self.status.value = text

    def show_state(self, is_busy: bool, has_parts: bool, in_grid: bool) -> None:
        """Offer what can be done now."""
        if is_busy != self.cancel.enabled:
            self.cancel.enabled = is_busy
            if is_busy:
                self.show_progress(0)
                self.say("Solving…")
            self.progress.native.setVisible(is_busy)
        self.grid.enabled = in_grid or has_parts
        self.grid.text = "Back" if in_grid else "Grid"

    def show_progress(self, share: float) -> None:
        """Move the bar. magicgui's own setter would run the event loop."""
        self.progress.native.setValue(round(share * self.progress.native.maximum()))


class ComparePanel:
    """A reference, sweeps, other methods and the convergence plot."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self.reference = combo(
            [], "A clean image to measure PSNR and SSIM against, on the plane shown."
        )
        self.scores = note()
        self.control = combo(
            [(label, name) for name, (label, *_) in CONTROLS.items()], "The control to vary."
        )
        self.sweep = PushButton(
            text="Sweep",
            tooltip="Add a stack with seven values of this control, from small to large.",
        )
        self.methods = {
            name: CheckBox(text=name, value=True, tooltip=f"Include {name}.") for name in METHODS
        }
        self.compare = PushButton(
            text="Compare methods", tooltip="Add a stack with the result of each method ticked."
        )
        self.table = note()
        self.show_plot = CheckBox(
            text="Convergence plot", tooltip="Plot the change in each iteration of the last run."
        )
        self.plot = ConvergencePlot()
        self.form = Form()
        self.form.add("Reference", self.reference)
        self.form.add(None, self.scores)
        self.form.add(None, row(self.control, self.sweep))
        boxes = list(self.methods.values())
        self.form.add(None, row(boxes[0], *boxes[4:]))
        self.form.add(None, row(*boxes[1:4]))
        for widget in (self.compare, self.table, self.show_plot, self.plot):
            self.form.add(None, widget)
        self.plot.hide()
        self.show_plot.changed.connect(lambda shown: self.plot.setVisible(shown))
        self.list_layers()

    def list_layers(self) -> None:
        """Offer the viewer's images as references."""
        list_images(self.reference, self._viewer, "none", self.reference.value)

    def show_scores(self, text: str) -> None:
        """Write the scores against the reference."""
        self.scores.value = text

    def ticked_methods(self) -> list[str]:
        """The methods to compare. Raises if there are none."""
        if names := [name for name, box in self.methods.items() if box.value]:
            return names
        raise ValueError("tick at least one method to compare")


class FilesPanel:
    """Settings files, the script and folders."""

    def __init__(self) -> None:
        self.save = PushButton(
            text="Save settings…", tooltip="Write the settings as JSON, also for the command line."
        )
        self.load = PushButton(text="Load settings…", tooltip="Read a settings file.")
        self.copy = PushButton(
            text="Copy as Python", tooltip="Copy a script that repeats this layer's last result."
        )
        self.folder = PushButton(
            text="Run folder…", tooltip="Decompose every image in a folder with these settings."
        )
        self.form = Form()
        self.form.add(None, row(self.save, self.load))
        self.form.add(None, row(self.copy, self.folder))

    def ask_to_save(self, then: Callable[[Path], object]) -> None:
        """Ask where to save the settings."""
        if name := QFileDialog.getSaveFileName(self.form, "Save", "elastica.json", _JSON)[0]:
            then(Path(name))

    def ask_to_load(self, then: Callable[[Path], object]) -> None:
        """Ask for a settings file."""
        if name := QFileDialog.getOpenFileName(self.form, "Load settings", "", _JSON)[0]:
            then(Path(name))

    def ask_for_folders(self, then: Callable[[Path, Path], object]) -> None:
        """Ask for a folder of images, and for one to write to."""
        ask = partial(QFileDialog.getExistingDirectory, self.form)
        if (folder := ask("Folder of images")) and (output := ask("Folder for results", folder)):
            then(Path(folder), Path(output))
