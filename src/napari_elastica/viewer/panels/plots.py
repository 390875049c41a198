"""Small plots: the solver's convergence, and the profile along a line."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from napari_elastica.display import has_image_levels
from napari_elastica.numbers import plain

IMAGE = "image"
# They stand out on the dark theme and on the light one.
_COLOURS = ("#3b8eea", "#e8890c", "#2fb170", "#d95fb8", "#b3a125", "#e5534b")
_GRAY = "#8a8a8a"
_LEFT, _LINE = 50, 17
_ALIGN = Qt.AlignmentFlag


class ConvergencePlot(QWidget):
    """The change in each iteration, on a logarithmic axis."""

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumHeight(110)
        self.changes: Sequence[float] = []

    def show_changes(self, changes: Sequence[float]) -> None:
        """Plot these."""
        self.changes = changes
        self.update()

    def paintEvent(self, event: object) -> None:
        """Draw the frame, the curve and the ends of both axes."""
        painter, whole = _begin(self)
        if len(self.changes) < 2:
            painter.drawText(whole, _ALIGN.AlignCenter, "Run first")
            return
        logs = np.log10(np.maximum(self.changes, 1e-12))
        ends = np.floor(logs.min()), np.floor(logs.max()) + 1
        frame = whole.adjusted(_LEFT, 4, -4, -_LINE)
        _draw_frame(painter, frame, [f"1e{end:.0f}" for end in ends])
        _draw_below(painter, frame, f"change in {len(logs)} iterations")
        _draw_curve(painter, frame, logs, ends, QPen(QColor(_COLOURS[0]), 2))


class ProfilePlot(QWidget):
    """Curves in up to three strips: those on the image's scale, the shading, and the rest."""

    def __init__(self) -> None:
        super().__init__()
        self.curves: dict[str, NDArray[Any]] = {}
        self.show_curves({}, "")

    def show_curves(self, curves: dict[str, NDArray[Any]], caption: str) -> None:
        """Plot those that have values. With none, the caption says why."""
        self.curves = {name: own for name, own in curves.items() if np.isfinite(own).any()}
        self._caption = caption
        self.setFixedHeight(sum(_LINE + height for _, height in self._strips()) + _LINE + 2)
        self.update()

    def paintEvent(self, event: object) -> None:
        """Draw each strip under its legend."""
        painter, whole = _begin(self)
        frame = QRectF(_LEFT, 0, whole.width() - _LEFT - 4, 0)
        text = painter.pen()
        for names, height in self._strips():
            frame = QRectF(_LEFT, frame.bottom() + _LINE, frame.width(), height)
            values = np.concatenate([self.curves[name] for name in names])
            low, high = np.nanmin(values), np.nanmax(values)
            _draw_frame(painter, frame, [plain(low, 3), plain(high, 3)])
            left = 2.0
            for number, name in enumerate(names):
                colour = _GRAY if name == IMAGE else _COLOURS[number - (IMAGE in names)]
                pen = QPen(QColor(colour), 1)
                _draw_curve(painter, frame, self.curves[name], (low, high), pen)
                painter.drawText(QPointF(left, frame.top() - 4), name)
                left += painter.fontMetrics().horizontalAdvance(f"{name}  ")
            painter.setPen(text)
        _draw_below(painter, frame.adjusted(-_LEFT, 0, 0, 0), self._caption)

    def _strips(self) -> list[tuple[list[str], int]]:
        levels = [name for name in self.curves if has_image_levels(name) or name == "foreground"]
        shading = [name for name in self.curves if name == "smooth"]
        rest = [name for name in self.curves if name not in levels + shading]
        return [strip for strip in ((levels, 100), (shading, 42), (rest, 42)) if strip[0]]


def _begin(widget: QWidget) -> tuple[QPainter, QRectF]:
    painter = QPainter(widget)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    return painter, QRectF(widget.rect())


def _draw_frame(painter: QPainter, frame: QRectF, ends: Sequence[str]) -> None:
    side = QRectF(0, frame.top(), _LEFT - 4, frame.height())
    painter.drawRect(frame)
    painter.drawText(side, _ALIGN.AlignRight | _ALIGN.AlignBottom, ends[0])
    painter.drawText(side, _ALIGN.AlignRight | _ALIGN.AlignTop, ends[1])


def _draw_below(painter: QPainter, frame: QRectF, text: str) -> None:
    below = QRectF(frame.left(), frame.bottom(), frame.width(), _LINE)
    painter.drawText(below, _ALIGN.AlignCenter, text)


def _draw_curve(
    painter: QPainter, frame: QRectF, values: NDArray[Any], ends: Sequence[float], pen: QPen
) -> None:
    """Missing values leave gaps."""
    xs = np.linspace(frame.left(), frame.right(), len(values))
    ys = np.interp(values, ends, (frame.bottom(), frame.top()))
    painter.setPen(pen)
    known = np.flatnonzero(np.isfinite(values))
    for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
        painter.drawPolyline(QPolygonF(list(map(QPointF, xs[run], ys[run]))))
