"""Draw a layer on one side of a line only, and that line with a handle.

napari's clipping planes do not act on 2-D images, so this adds a filter to the layer's visual.
"""

from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QEvent, QObject, QPointF, QRectF, Qt, Signal  # type: ignore[attr-defined]
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QWidget
from vispy.visuals.filters import Filter
from vispy.visuals.shaders import Varying

LEFT, BOTH, RIGHT = -1, 0, 1
_WIDTH = 22
# A layer's visual has one node for 2-D and another for 3-D.
_filters: WeakKeyDictionary[Any, dict[int, "_Side"]] = WeakKeyDictionary()


def canvas_of(viewer: ViewerModel) -> Any:
    """napari's canvas, or None if there is no window."""
    with suppress(AttributeError):
        return viewer.window._qt_viewer.canvas
    return None


def clip(canvas: Any, layer: Layer, side: int, share: float) -> None:
    """Draw a layer on this side of a line at a share of the canvas's width."""
    if (visual := canvas.layer_to_visual.get(layer)) is None:
        return
    # Filters that are not in use stay, since each change would compile the shaders again.
    filters = _filters.setdefault(visual, {})
    if side != BOTH and id(visual.node) not in filters:
        filters[id(visual.node)] = _Side()
        visual.node.attach(filters[id(visual.node)])
    for one in filters.values():
        one.fshader["side"], one.fshader["edge"] = float(side), 2.0 * share - 1.0
    visual.node.update()


class _Side(Filter):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(
            vcode="void pass_place() { $place = gl_Position; }",
            vhook="post",
            fcode="void cut() { if ($side * ($place.x / $place.w - $edge) < 0.) discard; }",
            fhook="pre",
        )
        self.vshader["place"] = self.fshader["place"] = Varying("wipe_place", "vec4")


class Divider(QWidget):
    """A line over the canvas that can be dragged."""

    dragged = Signal(float)

    def __init__(self, canvas: QWidget) -> None:
        super().__init__(canvas)  # type: ignore[arg-type, unused-ignore]
        self._canvas, self._share = canvas, 0.5
        self.setCursor(Qt.CursorShape.SplitHCursor)
        self.setToolTip("Drag me. The source is on the left.")
        canvas.installEventFilter(self)

    def place(self, share: float) -> None:
        """Move to a share of the canvas's width."""
        self._share = share
        left = round(share * self._canvas.width()) - _WIDTH // 2
        self.setGeometry(left, 0, _WIDTH, self._canvas.height())

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        """Keep its place when the canvas is resized."""
        if event is not None and event.type() == QEvent.Type.Resize:
            self.place(self._share)
        return False

    def mousePressEvent(self, event: Any) -> None:
        """Keep the press from the canvas, which would pan."""

    def mouseReleaseEvent(self, event: Any) -> None:
        """Keep the release from the canvas too."""

    def mouseMoveEvent(self, event: Any) -> None:
        """Follow the mouse."""
        if event.buttons():
            x = self.mapToParent(event.pos()).x()
            self.dragged.emit(min(max(x / self._canvas.width(), 0.0), 1.0))

    def paintEvent(self, event: object) -> None:
        """A white line with a dark rim, which shows on any image, and a round handle."""
        painter, middle = QPainter(self), QPointF(_WIDTH / 2, self.height() - 2 * _WIDTH)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QColor(0, 0, 0, 160))
        painter.setBrush(QColor("white"))
        painter.drawRect(QRectF(middle.x() - 1.5, -1, 3, self.height() + 2))
        painter.drawEllipse(middle, 10, 10)
        painter.setPen(QColor("black"))
        handle = QRectF(0, middle.y() - _WIDTH / 2, _WIDTH, _WIDTH)
        painter.drawText(handle, Qt.AlignmentFlag.AlignCenter, "‹ ›")
