"""Inputs for a number that is automatic until the user sets it."""

import math

from magicgui.widgets import CheckBox, LineEdit, Slider
from psygnal import Signal

from napari_elastica.numbers import plain
from napari_elastica.parameters import BOUNDS, Bounds
from napari_elastica.viewer.panels.pieces import row

STEPS_PER_DOUBLING, _LINEAR_STEPS = 12, 20


class Field:
    """A text box. While it is empty, it shows the automatic value in gray."""

    changed = Signal()
    refused = Signal(object)

    def __init__(self, name: str, tooltip: str, bounds: Bounds | None = None) -> None:
        self.name, self._bounds = name, bounds
        self._value: float | None = None
        self.text = LineEdit(tooltip=tooltip)
        self.text.native.editingFinished.connect(self._read_text)
        self.text.native.returnPressed.connect(self.text.native.clearFocus)
        self.show_automatic(None)

    @property
    def value(self) -> float | None:
        """What the user set, or None for automatic."""
        return self._value

    @value.setter
    def value(self, value: float | None) -> None:
        old, self._value = self._value, value
        self._draw()
        if value != old:
            self.changed.emit()

    def show_automatic(self, value: float | None) -> None:
        """Show what is chosen when the field is left open."""
        self.text.native.setPlaceholderText("auto" if value is None else plain(value))

    def _shown(self) -> str:
        return "" if self._value is None else plain(self._value, 6)

    def _draw(self) -> None:
        self.text.value = self._shown()

    def _read_text(self) -> None:
        text, bounds = self.text.value.strip(), self._bounds or BOUNDS[self.name]
        if text == self._shown():
            return
        try:
            number = float(text) if text else None
        except ValueError:
            self._refuse(f"{self.name} must be a number with a decimal point, not {text!r}")
            return
        try:
            if number is not None and bounds.whole and number.is_integer():
                number = int(number)
            self.value = None if number is None else bounds.checked(self.name, number)
        except (TypeError, ValueError) as error:
            self._refuse(str(error))

    def _refuse(self, cause: str) -> None:
        self._draw()
        self.refused.emit(ValueError(cause))


class Control(Field):
    """A field with a logarithmic slider, which stands at the automatic value until it is moved."""

    def __init__(
        self, name: str, tooltip: str, doublings: int, bounds: Bounds | None = None
    ) -> None:
        steps = doublings * STEPS_PER_DOUBLING or _LINEAR_STEPS
        self.slider = Slider(min=-steps, max=steps, value=0, readout=False, tooltip=tooltip)
        self.auto = CheckBox(value=True, text="auto", tooltip="Choose this from the image.")
        self._middle = self._automatic = 1.0
        super().__init__(name, tooltip, bounds)
        self.text.native.setFixedWidth(62)
        self.row = row(self.slider, self.text, self.auto)
        self.row.tooltip = tooltip
        self.slider.changed.connect(self._read_slider)
        self.auto.changed.connect(self._read_auto)

    def show_automatic(self, value: float | None) -> None:
        """Show it, and remember it for the slider."""
        super().show_automatic(value)
        self._automatic = value or 0.0

    def centre(self, middle: float) -> None:
        """Put a value in the middle of the slider."""
        self._middle = middle
        self._place_slider()

    def _draw(self) -> None:
        super()._draw()
        with self.auto.changed.blocked():
            self.auto.value = self._value is None
        self._place_slider()

    def _place_slider(self) -> None:
        shown = self._automatic if self._value is None else self._value
        step = round(STEPS_PER_DOUBLING * math.log2(max(shown / self._middle, 1e-9)))
        if self._value and abs(step) > self.slider.max:
            self._middle, step = self._value, 0
        with self.slider.changed.blocked():
            self.slider.value = int(min(max(step, self.slider.min), self.slider.max))

    def _read_slider(self, step: int) -> None:
        self.value = float(f"{self._middle * 2 ** (step / STEPS_PER_DOUBLING):.3g}")

    def _read_auto(self, is_automatic: bool) -> None:
        self.value = None if is_automatic else float(f"{self._automatic or self._middle:.3g}")


class Amount(Control):
    """A control whose slider is linear, from 0 for none through the automatic 1 to 2."""

    def _place_slider(self) -> None:
        step = 0 if self._value is None else round(_LINEAR_STEPS * (self._value - 1))
        with self.slider.changed.blocked():
            self.slider.value = min(step, _LINEAR_STEPS)

    def _read_slider(self, step: int) -> None:
        self.value = (step + _LINEAR_STEPS) / _LINEAR_STEPS
