"""The controls under Run for objects and spots."""

import math
import os
from collections.abc import Callable
from pathlib import Path

from magicgui.widgets import PushButton
from qtpy.QtWidgets import QFileDialog

from napari_elastica.parameters import Bounds
from napari_elastica.viewer.panels.number_inputs import STEPS_PER_DOUBLING, Control
from napari_elastica.viewer.panels.pieces import Form, combo, note, row, write

_THRESHOLD_TIP = (
    "For objects, the value of structure that they must pass. For spots, their least height above "
    "the background."
)
_DIAMETER_TIP = "The width of a usual object, in pixels. What is about half as wide is debris."


class Threshold(Control):
    """A control whose slider scales the distance from the background, on either side of it."""

    _background = 0.0

    def start_at(self, automatic: float, background: float) -> None:
        """Show the automatic value, and put it in the middle of the slider."""
        self._background = background
        self.show_automatic(automatic)
        self.centre(automatic - background or 1.0)

    def _place_slider(self) -> None:
        shown = self._automatic if self._value is None else self._value
        share = max((shown - self._background) / self._middle, 1e-9)
        step = round(STEPS_PER_DOUBLING * math.log2(share))
        with self.slider.changed.blocked():
            self.slider.value = int(min(max(step, self.slider.min), self.slider.max))

    def _read_slider(self, step: int) -> None:
        height = self._middle * 2 ** (step / STEPS_PER_DOUBLING)
        self.value = round(self._background + height, 2 - math.floor(math.log10(abs(height))))

    def _read_auto(self, is_automatic: bool) -> None:
        self.value = None if is_automatic else self._automatic


class ObjectsPanel:
    """The count, the values that change it, and the buttons for the table."""

    def __init__(self) -> None:
        self.count = note()
        self.count.native.setStyleSheet("font-weight: bold;")
        self.threshold = Threshold("threshold", _THRESHOLD_TIP, 4, Bounds(-math.inf))
        self.diameter = Control("diameter", _DIAMETER_TIP, 2, Bounds(1))
        self.channel = combo([("", 0)], "The channel to search. Brightness is measured in all.")
        self.within = combo([], "Labels, such as nuclei, in each of which the spots are counted.")
        self.show = PushButton(text="Show table", tooltip="Open napari's table of the features.")
        self.save = PushButton(
            text="Save table…",
            tooltip="Write the table as CSV. Select a layer of objects or spots to save that one.",
        )
        self.form = Form(aligned=True)
        self.form.add(None, self.count)
        self.form.add("Find in", self.channel)
        self.form.add("Threshold", self.threshold.row)
        self.form.add("Diameter", self.diameter.row)
        self.form.add("Count in", self.within)
        self.form.add(None, row(self.show, self.save))
        write(self.count, "")

    def ask_to_save(self, offer: Path, then: Callable[[Path], object]) -> None:
        """Ask where to save the table."""
        if name := QFileDialog.getSaveFileName(self.form, "Save", str(offer), "CSV (*.csv)")[0]:
            if not name.lower().endswith(".csv") and os.path.lexists(name := f"{name}.csv"):
                raise FileExistsError(f"{name} exists; choose that very name to replace it")
            then(Path(name))
