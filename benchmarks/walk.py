"""A seeded walk of random actions in the real window. It looks for crashes and errors.

Needs a display, or ``sh scripts/on-screen.sh python -m benchmarks.walk --seed 3 --steps 300``.
Each action is printed before it is taken, so the last lines before a crash say what led to it.
"""

import argparse
import faulthandler
import re
import sys
import tempfile
from collections.abc import Callable, Sequence
from typing import Any
from unittest import mock

import dask.array as da
import napari
import numpy as np
from napari.layers import Image
from napari.utils.notifications import NotificationSeverity, notification_manager
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_elastica import scenes
from napari_elastica.job import memory

# What the widget rightly refuses is no fault.
_REFUSALS = (
    "to save; Run makes it|preview is not saved|mix is not finished|holds one plane|too few fields|"
    "same scene"
)

FIRST_SCREEN = (
    *("open", "select", "remove", "task", "reset", "stripes", "mix", "mask", "invert", "output"),
    *("scope", "control", "message", "napari's grid", "copy", "run", "preview", "wait"),
)
"""The actions on tasks, the mix and the messages, and enough others to give them work."""


class Walk:
    """A user who presses things at random, and seldom waits."""

    def __init__(self, viewer: napari.Viewer, widget: Any, seed: int, shrink: int = 1) -> None:
        self.viewer, self.widget, self.shrink = viewer, widget, shrink
        self.rng = np.random.default_rng(seed)
        self.faults: list[str] = []
        actions, compare = widget.actions, widget.compare
        self.actions: dict[str, tuple[int, Callable[[], object]]] = {
            "open": (3, self.open),
            "remove": (3, self.remove),
            "clear": (1, viewer.layers.clear),
            "select": (2, self.select),
            "slide": (5, self.slide),
            "zoom": (2, self.zoom),
            "3-D": (1, lambda: setattr(viewer.dims, "ndisplay", 5 - viewer.dims.ndisplay)),
            "eye": (2, self.toggle_eye),
            "preview": (5, actions.preview.native.click),
            "part": (2, lambda: self.choose(actions.part)),
            "control": (2, self.turn),
            "scope": (1, lambda: self.choose(widget.input.scope)),
            "run": (6, actions.run.native.click),
            "cancel": (1, actions.cancel.native.click),
            "grid": (2, actions.grid.native.click),
            "sweep": (2, compare.sweep.native.click),
            "use": (2, compare.use.native.click),
            "preset": (1, lambda: self.choose(widget.form.preset)),
            "keep": (1, widget.form.keep.native.click),
            "rename": (1, self.rename),
            "contrast": (1, self.narrow),
            "wipe": (2, compare.wipe.native.click),
            "divider": (1, lambda: widget.display.wipe.move(self.rng.random())),
            "hold": (2, lambda: widget.display.wipe.hold(self.pick([True, False, False]))),
            "profile": (2, compare.profile.native.click),
            "line": (2, self.move_line),
            "mask": (2, self.mask),
            "shading": (1, lambda: self.choose(widget.form.shading)),
            "save": (1, self.save),
            "short of memory": (1, self.run_short_of_memory),
            "task": (4, lambda: self.choose(widget.form.task)),
            "reset": (1, widget.form.reset.native.click),
            "stripes": (1, widget.form.stripes.native.click),
            "mix": (4, self.mix),
            "invert": (1, widget.input.invert.native.click),
            "output": (1, lambda: self.pick(list(widget.form.parts.values())).native.click()),
            "message": (3, self.answer),
            "napari's grid": (1, self.toggle_grid),
            "copy": (1, self.copy),
            "wait": (5, self.settle),
        }

    def take(
        self, steps: int, say: Callable[[str], object] = lambda _: None, among: Sequence[str] = ()
    ) -> list[str]:
        """Take some steps, of all actions or among some, and return what went wrong."""
        among = among or list(self.actions)
        weights = np.array([self.actions[name][0] for name in among])
        names = self.rng.choice(among, steps, p=weights / weights.sum())
        with notification_manager:
            notification_manager.records.clear()
            for number, name in enumerate(["open", *names, "wait"]):
                say(f"{number} {name}")
                self.actions[name][1]()
                QTest.qWait(int(self.rng.choice([0, 50, 300, 900]) / self.shrink))
                self.faults += [
                    f"step {number}, {name}: {notice.message}"
                    for notice in notification_manager.records
                    if notice.severity == NotificationSeverity.ERROR
                    and not re.search(_REFUSALS, notice.message)
                ]
                notification_manager.records.clear()
        return self.faults

    def pick(self, among: Sequence[Any]) -> Any:
        """One of these."""
        return among[self.rng.integers(len(among))]

    def choose(self, box: Any) -> None:
        """Take an entry of a list."""
        box.value = self.pick(box.choices)

    def open(self) -> None:
        """Add an image of a camera's size: a plane, a movie, channels, a photo or a lazy stack."""
        if len(self.viewer.layers) > 12:
            self.viewer.layers.clear()
        clean = scenes.ellipses(1388 // self.shrink).clean[: 1040 // self.shrink]
        stack = self.rng.poisson(20 + 100 * clean.clip(0, 1), (4, *clean.shape)).astype(np.uint8)
        data, options = self.pick(
            [
                (stack[0], {}),
                ((255 * clean.clip(0, 1)).astype(np.uint8), {"name": "a picture with a long name"}),
                (stack, {}),
                (stack, {"axis_labels": ("t", "y", "x")}),
                (stack[:3], {"channel_axis": 0}),
                (np.stack(stack[:3], -1), {"rgb": True}),
                (da.from_array(stack, (1, -1, -1)), {}),
            ]
        )
        self.viewer.add_image(data, **options)

    def remove(self) -> None:
        """Delete a layer, as its button does."""
        self.select()
        self.viewer.layers.remove_selected()

    def select(self) -> None:
        """Select one layer or several."""
        if layers := self.viewer.layers:
            layers.selection = [self.pick(layers) for _ in range(self.pick([1, 1, 3]))]

    def toggle_eye(self) -> None:
        """Show or hide a layer."""
        if self.viewer.layers:
            layer = self.pick(self.viewer.layers)
            layer.visible = not layer.visible

    def rename(self) -> None:
        """Rename a layer."""
        if self.viewer.layers:
            self.pick(self.viewer.layers).name += " mine"

    def narrow(self) -> None:
        """Change an image's contrast."""
        if images := [layer for layer in self.viewer.layers if isinstance(layer, Image)]:
            layer = self.pick(images)
            layer.contrast_limits = np.interp((0.1, 0.8), (0, 1), layer.contrast_limits).tolist()

    def move_line(self) -> None:
        """Move the ends of the profile's line."""
        if (line := self.widget.profile.line) and line.nshapes and self.viewer.dims.ndisplay == 2:
            ends = line.data[0].copy()
            ends[:, -2:] += self.rng.normal(0, 100 / self.shrink, (2, 2))
            line.data = [ends]

    def mask(self) -> None:
        """Draw a mask in a new layer, or choose another one."""
        height, width = 1040 // self.shrink, 1388 // self.shrink
        kind = self.pick(["shapes", "labels", "old"])
        if kind == "shapes":
            box = [[0.1 * height, 0.1 * width], [0.9 * height, 0.8 * width]]
            self.viewer.add_shapes([box], shape_type=self.pick(["ellipse", "rectangle"]))
        elif kind == "labels":
            self.viewer.add_labels(np.tri(height, width, width // 2, np.uint8))
        box = self.widget.input.mask
        box.value = self.pick(box.choices) if kind == "old" else box.choices[-1]

    def save(self) -> None:
        """Press Save result."""
        with tempfile.TemporaryDirectory() as folder:
            name = f"{folder}/result{self.pick(['.tif', '.png', '.zarr'])}"
            with mock.patch.object(QFileDialog, "getSaveFileName", lambda *_: (name, "")):
                self.widget.files.save_result.native.click()
            self.settle()

    def mix(self) -> None:
        """Drag one of the mix's sliders."""
        slider = self.pick(list(self.widget.form.mix.sliders.values()))
        for step in self.rng.integers(0, slider.max + 1, 3):
            slider.value = int(step)
            QTest.qWait(10)

    def answer(self) -> None:
        """Press the button of a warning or an offer, if there is one."""
        if buttons := list(self.widget.messages.buttons.values()):
            self.pick(buttons).native.click()

    def toggle_grid(self) -> None:
        """Press napari's own grid button."""
        self.viewer.canvas.grid.enabled = not self.viewer.canvas.grid.enabled

    def copy(self) -> None:
        """Press Copy as Python, which must give Python."""
        self.widget.files.copy.native.click()
        if self.widget.files.copy.enabled:
            compile(QApplication.clipboard().text(), "the script", "exec")

    def run_short_of_memory(self) -> None:
        """Press Run as if the image did not fit, which gives lazy layers."""
        with mock.patch.object(memory, "needed_bytes", lambda *_: 10**18):
            self.widget.actions.run.native.click()
            self.settle()

    def slide(self) -> None:
        """Move a slider under the canvas."""
        dims = self.viewer.dims
        if dims.not_displayed:
            axis = self.pick(dims.not_displayed)
            dims.set_current_step(axis, self.rng.integers(dims.nsteps[axis]))

    def zoom(self) -> None:
        """Zoom in or out."""
        self.viewer.scene.camera.zoom *= self.pick([0.5, 2])

    def turn(self) -> None:
        """Move one of the widget's sliders."""
        slider = self.pick(list(self.widget.form.controls.values())).slider
        slider.value = int(self.rng.integers(-12, 13))

    def settle(self) -> None:
        """Wait until all work has ended."""
        for _ in range(15_000):
            QTest.qWait(20)
            if self.widget.is_quiet:
                return
        self.faults.append("the widget is still busy after five minutes")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--shrink", type=int, default=1, help="divide sides and pauses by this")
    parser.add_argument("--first-screen", action="store_true", help="only tasks, mix and messages")
    options = parser.parse_args()
    faulthandler.enable()
    window = napari.Viewer()
    dock = window.window.add_plugin_dock_widget("napari-elastica")[1]
    walk = Walk(window, dock, options.seed, options.shrink)
    chosen = FIRST_SCREEN if options.first_screen else ()
    found = walk.take(options.steps, lambda line: print(line, flush=True), chosen)
    window.close()
    print("\n".join(found) or "no faults")
    sys.exit(bool(found))
