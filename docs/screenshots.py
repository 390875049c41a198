"""Take the manual's screenshots in a real window. ``make screenshots`` runs this."""

import re
from pathlib import Path
from typing import Any

import napari
from PIL import Image
from qtpy.QtTest import QTest

from napari_elastica import scenes

DOCS = Path(__file__).parent


def guide_scripts() -> list[str]:
    """The Python in the guide."""
    return re.findall(r"```python\n(.*?)```", (DOCS / "guide.md").read_text("utf-8"), re.DOTALL)


def window(theme: str = "dark") -> tuple[napari.Viewer, Any]:
    """A window of a laptop's size, with the widget."""
    viewer = napari.Viewer()
    viewer.theme = theme
    viewer.window.resize(1366, 768)
    return viewer, viewer.window.add_plugin_dock_widget("napari-elastica")[1]


def settle(widget: Any) -> None:
    """Wait for the widget and the canvas."""
    QTest.qWait(400)
    while not widget.is_quiet:
        QTest.qWait(50)
    QTest.qWait(400)


def save(viewer: napari.Viewer, widget: Any, name: str) -> None:
    """Take a screenshot, and close the window."""
    settle(widget)
    picture = Image.fromarray(viewer.window.screenshot(flash=False)).convert("RGB")
    picture.save(DOCS / "images" / f"{name}.png", optimize=True)
    viewer.close()


def run(widget: Any) -> None:
    """Press Run, once the kernels are loaded."""
    settle(widget)
    widget.run()
    settle(widget)


def overview() -> None:
    """The four parts of a real image."""
    viewer, widget = window()
    viewer.open_sample("napari-elastica", "page")
    run(widget)
    widget.toggle_grid()
    save(viewer, widget, "overview")


def micrograph() -> None:
    """The guide's first task."""
    viewer, widget = window()
    viewer.open_sample("napari-elastica", "vignetted")
    widget.form.preset.value, widget.form.shading.value = "brightfield", "multiplicative"
    settle(widget)
    widget.form.controls["shading_size"].value = 200
    run(widget)
    exec(guide_scripts()[0], {"viewer": viewer})
    viewer.layers.selection.active = viewer.layers[0]
    widget.toggle_grid()
    for layer in viewer.layers:
        layer.visible = layer.name_overlay.visible = not layer.name.endswith(
            ("oscillatory", "reconstructed")
        )
    viewer.canvas.grid.shape = 2, 2
    viewer.fit_to_view()
    save(viewer, widget, "micrograph")


def photo() -> None:
    """The guide's second task."""
    viewer, widget = window("light")
    viewer.open_sample("napari-elastica", "astronaut")
    widget.form.preset.value = "photo"
    for name, box in widget.form.parts.items():
        box.value = name in ("reconstructed", "denoised", "noise")
    widget.sections["Outputs"].expand(animate=False)
    run(widget)
    widget.toggle_grid()
    viewer.scene.camera.center, viewer.scene.camera.zoom = (130, 225), 1.8
    save(viewer, widget, "photo")


def methods() -> None:
    """The comparison of methods."""
    viewer, widget = window()
    clean = viewer.add_image(scenes.globe().clean, name="clean")
    viewer.open_sample("napari-elastica", "globe")
    widget.sections["Compare"].expand(animate=False)
    widget.compare.reference.value = clean
    settle(widget)
    widget.compare.compare.native.click()
    settle(widget)
    save(viewer, widget, "methods")


if __name__ == "__main__":
    (DOCS / "images").mkdir(exist_ok=True)
    for take in (overview, micrograph, photo, methods):
        take()
