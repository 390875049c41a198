"""A small plot of the solver's convergence."""

from collections.abc import Sequence

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

_LINE = "#2f8fdd"  # reads on the dark and the light theme


class ConvergencePlot(QWidget):
    """The change in each iteration, on a logarithmic scale."""

    def __init__(self) -> None:
        super().__init__()
        self.changes: Sequence[float] = ()
        self.setFixedHeight(110)

    def show_changes(self, changes: Sequence[float]) -> None:
        """Plot these."""
        self.changes = changes
        self.update()

    def paintEvent(self, event: object) -> None:
        """Draw the frame, the curve and the ends of both axes."""
        painter, align = QPainter(self), Qt.AlignmentFlag
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        whole = QRectF(self.rect())
        if len(self.changes) < 2:
            painter.drawText(whole, align.AlignCenter, "Run first")
            return
        logs = np.log10(np.maximum(self.changes, 1e-12))
        low, high = np.floor(logs.min()), np.floor(logs.max()) + 1
        frame = whole.adjusted(42, 4, -4, -18)
        side = QRectF(0, frame.top(), 38, frame.height())
        below = QRectF(frame.left(), frame.bottom(), frame.width(), 18)
        painter.drawRect(frame)
        painter.drawText(side, align.AlignRight | align.AlignTop, f"1e{high:.0f}")
        painter.drawText(side, align.AlignRight | align.AlignBottom, f"1e{low:.0f}")
        painter.drawText(below, align.AlignCenter, f"change in {len(logs)} iterations")
        xs = np.linspace(frame.left(), frame.right(), len(logs))
        ys = np.interp(logs, (low, high), (frame.bottom(), frame.top()))
        painter.setPen(QPen(QColor(_LINE), 2))
        painter.drawPolyline(QPolygonF([QPointF(x, y) for x, y in zip(xs, ys, strict=True)]))
