"""The panel for comparing: wipe, profile, a reference, sweeps and other methods."""

from magicgui.widgets import CheckBox, PushButton
from napari.components import ViewerModel

from napari_elastica.parameters import METHODS
from napari_elastica.viewer.comparison.wipe import KEY
from napari_elastica.viewer.panels.pieces import Form, combo, list_images, note, row, write
from napari_elastica.viewer.panels.plots import ConvergencePlot, ProfilePlot
from napari_elastica.viewer.wording import CONTROLS


class ComparePanel:
    """What the user can compare, and the figures that come of it."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self.wipe = CheckBox(
            text="Wipe", tooltip="Show the source left of a divider, with the same contrast."
        )
        self.profile = CheckBox(
            text="Profile", tooltip="Plot the image and its parts along a line that you can drag."
        )
        self.hold = PushButton(
            text=f"Source ({KEY})",
            tooltip=f"Show the source while this button or the key {KEY} is held.",
        )
        self.profile_plot = ProfilePlot()
        self.reference = combo(
            [], "A clean image to measure PSNR and SSIM against, on the plane shown."
        )
        self.scores = note()
        controls = [(control.label, name) for name, control in CONTROLS.items()]
        self.control = combo(controls, "The control to vary.")
        self.control.value = "noise_level"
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
        self.use = PushButton(
            text="Use this value",
            enabled=False,
            tooltip="Take the setting that the stack's slider stands at, and preview it.",
        )
        self.table = note()
        self.show_plot = CheckBox(
            text="Convergence plot", tooltip="Plot the change in each iteration of the last run."
        )
        self.plot = ConvergencePlot()
        self.form = Form()
        self.form.add(None, row(self.wipe, self.profile, self.hold))
        self.form.add(None, self.profile_plot)
        self.form.add(None, row(self.control, self.sweep))
        boxes = list(self.methods.values())
        self.form.add(None, row(boxes[0], *boxes[4:]))
        self.form.add(None, row(*boxes[1:4]))
        self.form.add(None, row(self.compare, self.use))
        self.form.add("Reference", self.reference)
        for widget in (self.scores, self.table, self.show_plot, self.plot):
            self.form.add(None, widget)
        for hidden in (self.plot, self.profile_plot, self.scores.native, self.table.native):
            hidden.hide()
        self.show_plot.changed.connect(lambda shown: self.plot.setVisible(shown))
        self.list_layers()

    def list_layers(self) -> None:
        """Offer the viewer's images as references."""
        list_images(self.reference, self._viewer, "none", self.reference.value)

    def show_scores(self, text: str) -> None:
        """Write the scores against the reference."""
        write(self.scores, text)

    def show_table(self, labels: list[str]) -> None:
        """List the slices of a stack, if there is one."""
        write(self.table, "\n".join(labels))
        self.use.enabled = bool(labels)

    def ticked_methods(self) -> list[str]:
        """The methods to compare. Raises if there are none."""
        if names := [name for name, box in self.methods.items() if box.value]:
            return names
        raise ValueError("tick at least one method to compare")
