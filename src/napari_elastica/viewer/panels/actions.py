"""The panels of buttons: running, comparing and files."""

from magicgui.widgets import CheckBox, ProgressBar, PushButton

from napari_elastica.parameters import METHODS
from napari_elastica.result import PARTS
from napari_elastica.viewer.panels.pieces import Form, combo, note, row
from napari_elastica.viewer.panels.plot import ConvergencePlot
from napari_elastica.viewer.panels.settings import CONTROLS



class RunPanel:
    """Preview, Run and Cancel, and what came of it."""

    def __init__(self) -> None:
        self.preview = CheckBox(text="Preview", tooltip="Show a part of what is on screen while you adjust.")
        self.part = combo(PARTS, "The part that the preview, sweeps and comparisons show.")
        self.run = PushButton(text="Run", tooltip="Decompose the layer, and add its parts.")
        self.cancel = PushButton(text="Cancel", enabled=False, tooltip="Stop, and change nothing.")
        self.grid = PushButton(text="Grid", enabled=False, tooltip="Show the source and its parts side by side, or go back.")
        self.progress = ProgressBar(visible=False)
        self.status = note()
        self.form = Form()
        self.form.add(None, row(self.preview, self.part))
        self.form.add(None, row(self.run, self.cancel, self.grid))
        self.form.add(None, self.progress)
        self.form.add(None, self.status)
        self.progress.native.hide()


class ComparePanel:
    """A reference, sweeps, other methods and the convergence plot."""

    def __init__(self) -> None:
        self.reference = combo([], "A clean image to measure PSNR and SSIM against, on the plane shown.")
        self.scores = note()
        self.control = combo([(label, name) for name, (label, *_) in CONTROLS.items()], "The control to vary.")
        self.sweep = PushButton(text="Sweep", tooltip="Add a stack with seven values of this control, from small to large.")
        self.methods = {name: CheckBox(text=name, value=True, tooltip=f"Include {name}.") for name in METHODS}
        self.compare = PushButton(text="Compare methods", tooltip="Add a stack with the result of each method ticked.")
        self.table = note()
        self.show_plot = CheckBox(text="Convergence plot", tooltip="Plot the change in each iteration of the last run.")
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


class FilesPanel:
    """Settings files, the script and folders."""

    def __init__(self) -> None:
        self.save = PushButton(text="Save settings…", tooltip="Write the settings as JSON, also for the command line.")
        self.load = PushButton(text="Load settings…", tooltip="Read a settings file.")
        self.copy = PushButton(text="Copy as Python", tooltip="Copy a script that repeats this layer's last result.")
        self.folder = PushButton(text="Run folder…", tooltip="Decompose every image in a folder with these settings.")
        self.form = Form()
        self.form.add(None, row(self.save, self.load))
        self.form.add(None, row(self.copy, self.folder))
