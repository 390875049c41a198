"""Small building blocks for the panels."""

import weakref
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, Widget
from napari.components import ViewerModel
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QFormLayout, QScrollArea, QSizePolicy, QVBoxLayout, QWidget
from superqt import QCollapsible

_LONGEST_LABEL = "Weakest edge"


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
    box.native.setMaxVisibleItems(16)
    box.native.currentIndexChanged.connect(partial(_announce_none, weakref.ref(box)))
    box.native.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # so that napari's keys work after a click
    box.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    return box


def _announce_none(reference: weakref.ref[ComboBox], index: int) -> None:
    """magicgui is silent when the entry that is chosen is None."""
    if (box := reference()) is not None and index >= 0 and box.value is None:
        box.changed.emit(None)


def explain(box: ComboBox, tips: Mapping[Any, str]) -> None:
    """Give each entry of a drop-down list a tooltip."""
    for number, choice in enumerate(box.choices):
        box.native.setItemData(number, tips.get(choice), Qt.ItemDataRole.ToolTipRole)


def set_choices(box: Any, choices: list[tuple[str, Any]], value: Any) -> None:
    """Refill a drop-down list without a signal."""
    with box.changed.blocked():
        box.choices = []
        box.choices = choices
        box.value = value if any(value == choice for _, choice in choices) else choices[0][1]


def list_images(box: ComboBox, viewer: ViewerModel, nothing: str, value: Image | None) -> None:
    """Offer a viewer's image layers, after an entry for none."""
    images = [(layer.name, layer) for layer in viewer.layers if isinstance(layer, Image)]
    set_choices(box, [(nothing, None), *images], value)


def note() -> Label:
    """Wrapped text that is never read as markup, since it may hold a layer's name."""
    label = Label()
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    policy.setHeightForWidth(True)
    label.native.setSizePolicy(policy)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


def write(label: Label, text: str) -> None:
    """Fill a note that takes no room while it is empty."""
    label.value = text
    label.native.setVisible(bool(text))


class Form(QWidget):
    """Rows with labels on the left."""

    def __init__(self, aligned: bool = False) -> None:
        """The labels of ``aligned`` forms have one width, so that stacked ones look like one."""
        super().__init__()
        self._aligned, self._labels = aligned, list[Any]()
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
            self._labels += [self._label_of(native)] * self._aligned

    def showEvent(self, event: Any) -> None:
        """The labels have napari's font only now."""
        for label in self._labels:
            label.ensurePolished()
            label.setMinimumWidth(label.fontMetrics().horizontalAdvance(_LONGEST_LABEL) + 8)

    def show_row(self, widget: Any, visible: bool) -> None:
        """Show or hide a row that has a label."""
        widget.native.setVisible(visible)
        self._label_of(widget.native).setVisible(visible)

    def _label_of(self, native: QWidget) -> Any:
        return self._rows.labelForField(native)


def stack(*widgets: QWidget) -> QWidget:
    """Widgets one below the other, to which others can be moved."""
    box = QWidget()
    layout = QVBoxLayout(box)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return box


def as_link(button: QWidget) -> None:
    """Draw a button as underlined text."""
    button.setCursor(Qt.CursorShape.PointingHandCursor)
    button.setStyleSheet(
        "background: transparent; text-decoration: underline; text-align: left; padding: 0;"
    )


def section(title: str, content: QWidget) -> QCollapsible:
    """A panel that starts collapsed."""
    box: Any = QCollapsible(title)
    box.addWidget(content)
    box.layout().setContentsMargins(0, 0, 0, 0)
    box.content().layout().setContentsMargins(4, 2, 0, 6)
    box.setDuration(0)
    return box


def scrolling(container: Container[Any], *panels: QWidget) -> QScrollArea:
    """Stack panels in a container. They scroll where the dock is too short for them."""
    column, area = Form(), QScrollArea()
    for panel in panels:
        column.add(None, panel)
    area.setWidget(column)
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setMinimumWidth(340)
    container.native.setSizePolicy(area.sizePolicy())
    container.native.layout().addWidget(area)
    container.margins = (4, 4, 4, 4)
    return area
