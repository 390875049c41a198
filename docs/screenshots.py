"""Follow the guide's tasks in a real window, and take its screenshots. See ``make screenshots``."""

import re
import sys
import tempfile
from collections.abc import Callable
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
    """Someone with the guide, at a window of a laptop's size. Files go into a folder."""

    def __init__(self, folder: Path, theme: str = "dark", pause: int = 300) -> None:
        self.folder, self._pause = folder, pause
        self.viewer = napari.Viewer()
        self.viewer.theme = theme
        self.viewer.window.resize(1366, 768)
        self.widget: Any = self.viewer.window.add_plugin_dock_widget("napari-elastica")[1]
        self.settle()

    def settle(self) -> None:
        """Wait for the widget and the canvas."""
        QTest.qWait(self._pause)
        while not self.widget.is_quiet:
            QTest.qWait(20)
        QTest.qWait(self._pause)

    def start(self, sample: str, task: str | None = None) -> None:
        """Open a sample with all its layers selected, pick a task and press Run."""
        self.viewer.layers.selection = self.viewer.open_sample("napari-elastica", sample)
        if task:
            self.choose(self.widget.form.task, task)
        self.click(self.widget.actions.run)

    def click(self, button: Any) -> None:
        """Click a button or a box, near its left end."""
        QTest.mouseClick(button.native, LEFT, pos=QPoint(9, button.native.height() // 2))
        self.settle()

    def choose(self, box: Any, text: str) -> None:
        """Take the entry of a list that starts with some text."""
        number = box.native.findText(text, Qt.MatchFlag.MatchStartsWith)
        if number < 0:
            raise ValueError(f"the list has no entry {text!r}")
        box.native.setCurrentIndex(number)
        self.settle()

    def toggle(self, section: str) -> None:
        """Open or close one of the widget's sections."""
        QTest.mouseClick(self.widget.sections[section].toggleButton(), LEFT)
        self.settle()

    def side_by_side(self, *names: str) -> None:
        """Show some layers alone, in two columns."""
        for layer in self.viewer.layers:
            layer.visible = layer.name_overlay.visible = layer.name in names
        self.viewer.canvas.grid.shape, self.viewer.canvas.grid.enabled = (-1, 2), True
        self.viewer.reset_view()

    def shoot(self, name: str) -> None:
        """Take a screenshot."""
        self.settle()
        picture = Image.fromarray(self.viewer.window.screenshot(flash=False)).convert("RGB")
        picture.save(DOCS / "images" / f"{name}.png", optimize=True)


Shoot = Callable[[Callable[[], object]], object]
"""Called where the screenshot is taken, with what arranges the window for it."""


def overview(reader: Reader, shoot: Shoot) -> None:
    """Split a picture."""
    reader.start("coffee", "split a picture")
    reader.click(reader.widget.actions.grid)
    shoot(lambda: None)
    reader.click(reader.widget.actions.grid)
    for name, step in (("smooth", 10), ("texture", 30), ("shadows", 10)):
        reader.widget.form.mix.sliders[name].value = step
    cup = reader.viewer.add_shapes(name="cup")
    reader.choose(reader.widget.form.mix.where, "cup")
    cup.add_ellipses([[[10, 70], [10, 490], [390, 490], [390, 70]]])
    reader.settle()
    reader.choose(reader.widget.form.mix.where, "everywhere")


def micrograph(reader: Reader, shoot: Shoot) -> None:
    """Flatten and denoise to segment."""
    panel = reader.widget.finder.panel
    reader.start("channels", "flatten and denoise to segment")
    answer = str(reader.folder / "nuclei.csv"), ""
    with mock.patch.object(QFileDialog, "getSaveFileName", lambda *_: answer):
        reader.click(panel.save)
    shoot(lambda: (reader.click(panel.show), reader.viewer.reset_view()))


def channels(reader: Reader, shoot: Shoot) -> None:
    """Measure brightness."""
    widget = reader.widget
    layers = reader.viewer.layers
    if "nuclei" not in layers:
        reader.viewer.open_sample("napari-elastica", "channels")
    layers.selection = [layers[name] for name in ("nuclei", "membranes", "spots")]
    reader.choose(widget.form.task, "measure brightness")
    reader.click(widget.actions.run)
    reader.toggle("Compare")
    for box in (widget.compare.wipe, widget.compare.profile):
        reader.click(box)
    shoot(lambda: widget.scroll.ensureWidgetVisible(widget.compare.profile_plot, 0, 4))
    for box in (widget.compare.wipe, widget.compare.profile):
        reader.click(box)
    reader.toggle("Compare")


def spots(reader: Reader, shoot: Shoot) -> None:
    """Find spots."""
    reader.start("spots", "find spots")
    shoot(lambda: None)


def haze(reader: Reader, shoot: Shoot) -> None:
    """Remove out-of-focus haze."""
    reader.start("hazy", "remove out-of-focus haze")
    shoot(lambda: reader.click(reader.widget.actions.grid))


def retouch(reader: Reader, shoot: Shoot) -> None:
    """Retouch a photo."""
    reader.start("coffee", "retouch a photo")
    for name, step in (("texture", 6), ("noise", 0), ("shadows", 10)):
        reader.widget.form.mix.sliders[name].value = step
    reader.settle()


def photo(reader: Reader, shoot: Shoot) -> None:
    """Clean a photo."""
    widget, camera = reader.widget, reader.viewer.scene.camera
    reader.start("astronaut", "clean a photo")
    reader.toggle("Files")
    answer = str(reader.folder / "astronaut.jpg"), ""
    with mock.patch.object(QFileDialog, "getSaveFileName", lambda *_: answer):
        reader.click(widget.files.save_result)

    def zoom_in() -> None:
        widget.compare.wipe.value = True
        camera.center, camera.zoom = (130, 225), 3

    shoot(zoom_in)
    reader.toggle("Files")


def page(reader: Reader, shoot: Shoot) -> None:
    """Clean a page."""
    reader.start("page", "clean a page")
    shoot(lambda: reader.click(reader.widget.actions.grid))


def stripes(reader: Reader, shoot: Shoot) -> None:
    """Remove stripes."""
    reader.start("striped", "remove stripes")
    shoot(lambda: reader.click(reader.widget.actions.grid))


def movie(reader: Reader, shoot: Shoot) -> None:
    """Denoise an image or a movie."""
    reader.start("movie", "denoise an image or a movie")


def texture(reader: Reader, shoot: Shoot) -> None:
    """Take out a pattern."""
    reader.start("woven", "split a picture")
    shoot(lambda: reader.click(reader.widget.actions.grid))


def mosaic(reader: Reader, shoot: Shoot) -> None:
    """Flatten a plate or a mosaic."""
    reader.start("mosaic", "flatten a plate or a mosaic")
    exec(guide_scripts()[1], {"viewer": reader.viewer})
    reader.viewer.layers.selection.active = reader.viewer.layers["tiles"]
    shoot(lambda: reader.side_by_side("joined tiles", "joined tiles corrected"))


def methods(reader: Reader, shoot: Shoot) -> None:
    """Compare settings and methods."""
    viewer, compare = reader.viewer, reader.widget.compare
    viewer.add_image(scenes.globe().clean, name="clean", visible=False)
    viewer.open_sample("napari-elastica", "globe")
    reader.toggle("Compare")
    reader.choose(compare.reference, "clean")
    reader.click(compare.compare)
    shoot(lambda: reader.widget.scroll.ensureWidgetVisible(compare.table.native, 0, 4))


def bleaching(reader: Reader, shoot: Shoot) -> None:
    """Even out a movie."""
    reader.click(reader.widget.form.bleach)
    reader.start("movie", "denoise an image or a movie")
    reader.viewer.dims.set_current_step(0, 39)
    shoot(lambda: reader.click(reader.widget.actions.grid))


# Each docstring is the heading of its task in the guide.
TASKS = (
    *(overview, micrograph, channels, spots, haze, retouch, photo),
    *(page, stripes, movie, texture, mosaic),
)


def take(task: Callable[[Reader, Shoot], None]) -> None:
    """Follow a task in a window of its own, and keep its screenshot."""
    with tempfile.TemporaryDirectory() as folder:
        reader = Reader(Path(folder), "light" if task is photo else "dark")
        task(reader, lambda arrange: (arrange(), reader.shoot(task.__name__)))
        reader.viewer.close()


if __name__ == "__main__":
    (DOCS / "images").mkdir(exist_ok=True)
    for one in (*TASKS, methods, bleaching):
        if one.__name__ in sys.argv[1:] or not (sys.argv[1:] or one in (retouch, movie)):
            take(one)
