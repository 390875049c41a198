"""Follow the guide's tasks in a real window, and take its screenshots. See ``make screenshots``."""

import re
import sys
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import napari
from PIL import Image
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog

from napari_elastica import scenes

DOCS = Path(__file__).parent
LEFT = Qt.MouseButton.LeftButton


def guide_scripts() -> list[str]:
    """The Python in the guide."""
    return re.findall(r"```python\n(.*?)```", (DOCS / "guide.md").read_text("utf-8"), re.DOTALL)


class Reader:
    """Someone with the guide, at a window of a laptop's size."""

    def __init__(self, sample: str, theme: str = "dark") -> None:
        self.viewer = napari.Viewer()
        self.viewer.theme = theme
        self.viewer.window.resize(1366, 768)
        self.widget: Any = self.viewer.window.add_plugin_dock_widget("napari-elastica")[1]
        self.settle()
        self.viewer.open_sample("napari-elastica", sample)
        self.settle()

    def settle(self) -> None:
        """Wait for the widget and the canvas."""
        QTest.qWait(300)
        while not self.widget.is_quiet:
            QTest.qWait(50)
        QTest.qWait(300)

    def click(self, button: Any) -> None:
        """Click a button or a box, near its left end."""
        QTest.mouseClick(button.native, LEFT, pos=QPoint(9, button.native.height() // 2))
        self.settle()

    def choose(self, box: Any, text: str) -> None:
        """Take an entry of a list."""
        box.native.setCurrentIndex(box.native.findText(text))
        self.settle()

    def open(self, section: str) -> None:
        """Open one of the widget's sections."""
        QTest.mouseClick(self.widget.sections[section].toggleButton(), LEFT)
        self.settle()

    def shoot(self, name: str) -> None:
        """Take a screenshot, and close the window."""
        self.settle()
        picture = Image.fromarray(self.viewer.window.screenshot(flash=False)).convert("RGB")
        picture.save(DOCS / "images" / f"{name}.png", optimize=True)
        self.viewer.close()


def overview() -> None:
    """The four parts of a real image."""
    reader = Reader("page")
    reader.click(reader.widget.actions.run)
    reader.click(reader.widget.actions.grid)
    reader.shoot("overview")


def micrograph() -> None:
    """Flatten a vignetted micrograph and threshold it."""
    reader = Reader("vignetted")
    viewer, actions = reader.viewer, reader.widget.actions
    reader.choose(actions.part, "smooth")
    reader.click(actions.preview)
    reader.choose(actions.part, "structure")
    reader.click(actions.run)
    exec(guide_scripts()[0], {"viewer": viewer})
    viewer.layers.selection.active = viewer.layers[0]
    reader.click(actions.grid)
    for layer in viewer.layers:
        is_shown = not layer.name.endswith(("oscillatory", "reconstructed"))
        layer.visible = layer.name_overlay.visible = is_shown
    viewer.canvas.grid.shape = 2, 2
    viewer.fit_to_view()
    reader.shoot("micrograph")


def channels() -> None:
    """Clean three channels and judge their background."""
    reader = Reader("channels")
    reader.viewer.layers.selection.active = reader.viewer.layers[0]
    reader.viewer.layers.select_all()
    reader.click(reader.widget.actions.run)
    reader.open("Compare")
    reader.click(reader.widget.compare.wipe)
    reader.click(reader.widget.compare.profile)
    reader.widget.profile.line.data = [[[146, 10], [140, 500]]]
    reader.settle()
    reader.widget.scroll.ensureWidgetVisible(reader.widget.compare.profile_plot, 0, 4)
    reader.shoot("channels")


def mosaic() -> None:
    """Take one shading out of a mosaic's tiles."""
    reader = Reader("mosaic")
    viewer, widget = reader.viewer, reader.widget
    reader.choose(widget.form.shading, "shared by all planes")
    reader.click(widget.actions.run)
    exec(guide_scripts()[2], {"viewer": viewer})
    viewer.layers.selection.active = viewer.layers["tiles"]
    for layer in viewer.layers:
        layer.visible = layer.name.startswith("joined")
    viewer.canvas.grid.shape, viewer.canvas.grid.enabled = (1, 2), True
    viewer.reset_view()
    reader.shoot("mosaic")


def photo() -> None:
    """Clean up a photo and save it."""
    reader = Reader("astronaut", "light")
    widget, camera = reader.widget, reader.viewer.scene.camera
    reader.choose(widget.form.preset, "photo")
    reader.click(widget.actions.run)
    reader.choose(widget.actions.part, "noise")
    reader.click(widget.actions.preview)
    reader.click(widget.actions.preview)
    reader.choose(widget.actions.part, "denoised")
    reader.open("Files")
    with tempfile.TemporaryDirectory() as folder:
        answer = f"{folder}/astronaut.jpg", ""
        with mock.patch.object(QFileDialog, "getSaveFileName", lambda *_: answer):
            reader.click(widget.files.save_result)
    widget.compare.wipe.value = True
    camera.center, camera.zoom = (130, 225), 3
    reader.shoot("photo")


def texture() -> None:
    """Take out a pattern."""
    reader = Reader("woven")
    form, actions = reader.widget.form, reader.widget.actions
    reader.choose(form.preset, "cartoon")
    reader.open("Outputs")
    for name in ("texture", "noise", "structure", "smooth", "oscillatory"):
        reader.click(form.parts[name])
    reader.click(actions.run)
    reader.click(actions.grid)
    reader.shoot("texture")


def methods() -> None:
    """The comparison of methods."""
    reader = Reader("globe")
    viewer, compare = reader.viewer, reader.widget.compare
    viewer.add_image(scenes.globe().clean, name="clean", visible=False)
    viewer.layers.selection.active = viewer.layers["globe"]
    reader.open("Compare")
    reader.choose(compare.reference, "clean")
    reader.click(compare.compare)
    reader.widget.scroll.ensureWidgetVisible(compare.table.native, 0, 4)
    reader.shoot("methods")


if __name__ == "__main__":
    (DOCS / "images").mkdir(exist_ok=True)
    for take in (overview, micrograph, channels, mosaic, photo, texture, methods):
        if take.__name__ in sys.argv[1:] or not sys.argv[1:]:
            take()
