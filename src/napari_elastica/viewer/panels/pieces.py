"""Small building blocks for the panels."""

from collections.abc import Sequence
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, Widget
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QFormLayout, QSizePolicy, QWidget
from superqt import QCollapsible


def row(*widgets: Widget) -> Container[Any]:
    """Widgets side by side."""
    box = Container(widgets=widgets, layout="horizontal", labels=False)
    box.margins = (0, 0, 0, 0)
    box.native.layout().setSpacing(4)
    return box


def combo(choices: Sequence[Any], tooltip: str) -> ComboBox:
    """A drop-down list whose longest entry does not widen the dock."""
    box = ComboBox(choices=choices, tooltip=tooltip)
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(6)
    box.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    return box


def note() -> Label:
    """Wrapped text that is never read as markup, since it may hold a layer's name."""
    label = Label()
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


class Form(QWidget):
    """Rows with labels on the left."""

    def __init__(self) -> None:
        super().__init__()
        self._rows = QFormLayout(self)
        self._rows.setContentsMargins(0, 0, 0, 0)
        self._rows.setVerticalSpacing(4)
        self._rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self._held: list[Any] = []

    def add(self, label: str | None, widget: Any) -> None:
        """Add a magicgui or Qt widget, across the whole width if it has no label."""
        native = getattr(widget, "native", widget)
        self._held.append(widget)
        if label is None:
            self._rows.addRow(native)
        else:
            self._rows.addRow(label, native)
            self._label_of(native).setToolTip(native.toolTip())

    def show_row(self, widget: Any, visible: bool) -> None:
        """Show or hide a row that has a label."""
        widget.native.setVisible(visible)
        self._label_of(widget.native).setVisible(visible)

    def _label_of(self, native: QWidget) -> Any:
        return self._rows.labelForField(native)


def section(title: str, content: QWidget) -> QCollapsible:
    """A panel that starts collapsed."""
    box: Any = QCollapsible(title)
    box.addWidget(content)
    box.layout().setContentsMargins(0, 0, 0, 0)
    box.content().layout().setContentsMargins(4, 2, 0, 6)
    box.setDuration(0)
    return box  # type: ignore[no-any-return]
