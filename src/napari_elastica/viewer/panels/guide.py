"""A link that opens the user guide, which is installed with the package."""

from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QImage, QTextCursor
from qtpy.QtWidgets import QPushButton, QTextBrowser

from napari_elastica.viewer.panels.pieces import as_link

_PACKAGE = Path(__file__).parents[2]
_PICTURE_WIDTH = 820


class GuideLink(QPushButton):
    """Opens the guide in a window of its own."""

    def __init__(self) -> None:
        super().__init__("User guide")
        self.setToolTip("Tasks step by step, and what to do when the result is not what you want.")
        as_link(self)
        self.browser: QTextBrowser | None = None
        self.clicked.connect(self._open)

    def _open(self) -> None:
        if self.browser is None:
            self.browser = _Browser(self.window())
            self.browser.setWindowFlag(Qt.WindowType.Window)
            self.browser.setWindowTitle("Elastica user guide")
            self.browser.setOpenExternalLinks(True)
            self.browser.sourceChanged.connect(self.browser.draw_links_as_text)
            self.browser.resize(_PICTURE_WIDTH + 60, 700)
        docs = _PACKAGE / "docs"  # in a wheel; in a checkout they lie beside src
        page = (docs if docs.is_dir() else _PACKAGE.parents[1] / "docs") / "guide.md"
        self.browser.setSource(QUrl.fromLocalFile(str(page)))
        self.browser.show()
        self.browser.raise_()


class _Browser(QTextBrowser):
    def draw_links_as_text(self) -> None:
        """Qt gives links a dark blue of their own. As underlined text they follow the theme."""
        document: Any = self.document()
        links, block = [], document.begin()
        while block.isValid():
            spans = (span for span in block.textFormats() if span.format.isAnchor())
            links += [(block.position() + span.start, span.length, span.format) for span in spans]
            block = block.next()
        cursor = QTextCursor(document)
        for start, length, style in links:
            style.clearForeground()
            style.setFontUnderline(True)
            cursor.setPosition(start)
            cursor.setPosition(start + length, QTextCursor.MoveMode.KeepAnchor)
            cursor.setCharFormat(style)

    def loadResource(self, type: int, name: QUrl) -> Any:
        """Fit pictures to the window."""
        found = super().loadResource(type, name)
        if name.path().endswith(".png") and found is not None:
            smooth = Qt.TransformationMode.SmoothTransformation
            return QImage.fromData(found).scaledToWidth(_PICTURE_WIDTH, smooth)
        return found
