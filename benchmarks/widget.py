"""The widget in a real window against the headless call. Needs a display, or ``xvfb-run``.

Name some of run, preview, lazy and cancel to measure only those.
"""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import dask.array as da
import napari
import numpy as np
from dask import delayed
from qtpy.QtCore import QEventLoop, QTimer

from benchmarks.common import machine, ratio, seconds, side_by_side, table
from benchmarks.speed import BURST, Row, camera, iterations
from napari_elastica import Parameters, decompose
from napari_elastica.job import memory
from napari_elastica.job.settings import Settings


def wait(condition: Callable[[], object]) -> None:
    """Run the event loop until a condition holds."""
    loop, timer = QEventLoop(), QTimer()
    timer.timeout.connect(lambda: condition() and loop.quit())
    timer.start(3)
    loop.exec()


def pause(duration: float) -> None:
    """Run the event loop for a while."""
    end = time.perf_counter() + duration
    wait(lambda: time.perf_counter() > end)


class Bench:
    """A window with the widget, and one image at a time."""

    def __init__(self) -> None:
        self.viewer = napari.Viewer()
        self.widget: Any = self.viewer.window.add_plugin_dock_widget("napari-elastica")[1]

    def show(self, side: int, parameters: Parameters) -> Any:
        """Replace the image and the settings."""
        self.viewer.layers.clear()
        layer = self.viewer.add_image(camera(side, side))
        self.widget.form.load(Settings(parameters))
        self.rest()
        return layer.data

    def rest(self) -> None:
        """Let the window finish drawing, so that it slows nothing else."""
        wait(lambda: self.widget.is_quiet)
        pause(0.3)

    def run(self) -> None:
        """From pressing Run until the layers hold the result."""
        self.widget.run()
        wait(lambda: not self.widget.runner.lane.is_busy)

    def cancel(self) -> None:
        """From the moment of Cancel until the solver's threads have ended."""
        self.widget.runner.lane.cancel()
        while not self.widget.runner.lane.is_quiet:
            time.sleep(0.0002)

    def forget(self) -> None:
        """Remove the results."""
        del self.viewer.layers[1:]
        self.rest()

    def run_rows(self) -> Iterator[Row]:
        """A run that adds its layers, and one that replaces them."""
        for name, side, parameters in (
            ("the paper's scheme at 512²", 512, Parameters.paper()),
            ("defaults at 512²", 512, Parameters()),
            ("defaults at 2048²", 2048, Parameters()),
        ):
            headless = partial(decompose, self.show(side, parameters), parameters)
            calls = {"forget": self.forget, "call": headless, "first": self.run}
            t = side_by_side(calls | {"rest": self.rest, "again": self.run}, 7)
            first, again = (ratio(t[which], t["call"]) for which in ("first", "again"))
            yield f"Run / headless call, {name}: new layers, replaced", f"{first:.2f}, {again:.2f}"

    def preview_rows(self) -> Iterator[Row]:
        """From a moved slider until the preview layer holds the new result."""
        image = self.show(512, Parameters())
        self.widget.actions.preview.value = True
        slider = self.widget.form.controls["weakest_edge"].slider

        def move() -> None:
            slider.value = 1 + slider.value % 2
            wait(lambda: not self.widget.previewer.lane.is_busy)

        t = side_by_side({"rest": self.rest, "call": partial(decompose, image), "move": move}, 15)
        self.widget.actions.preview.value = False
        yield "changed control to preview / headless call, 512²", ratio(t["move"], t["call"])

    def heartbeat(self, layer: Any) -> float:
        """The longest gap in the beats of a 10 ms timer while the slider passes five planes."""
        beats, timer = [], QTimer()
        timer.timeout.connect(lambda: beats.append(time.perf_counter()))
        timer.start(10)
        pause(0.05)
        for _ in range(5):
            self.viewer.dims.set_current_step(0, self.viewer.dims.current_step[0] + 1)
            pause(0.05)
            while not layer.loaded:
                pause(0.05)
            pause(0.15)
        return float(np.diff(beats).max())

    def lazy_rows(self) -> Iterator[Row]:
        """Every plane is a new one. The result is made lazy by pretending that it does not fit."""
        for shape in ((512, 512), (1040, 1388), (2048, 2048)):
            self.viewer.layers.clear()
            self.widget.form.load(Settings())
            plane = (255 * camera(*shape)).clip(0, 255).astype(np.uint8)
            frames = [
                da.from_delayed(delayed(np.roll)(plane, t), shape, np.uint8) for t in range(99)
            ]
            source = self.viewer.add_image(da.stack(frames))
            self.viewer.dims.set_current_step(0, 0)
            with mock.patch.object(memory, "needed_bytes", lambda *_: 10**18):
                self.run()
            result, gaps = self.viewer.layers[1], []
            for shown in (source, result) * 5:
                result.visible = shown is result
                self.rest()
                gaps.append(self.heartbeat(shown))
            alone, over = np.reshape(gaps, (-1, 2)).T
            yield (
                f"longest block at a slider step, lazy result / its source, {shape[0]}×{shape[1]}",
                f"{ratio(over, alone):.2f} ({1e3 * np.median(over):.0f} ms)",
            )

    def cancel_rows(self) -> Iterator[Row]:
        """From Cancel until the thread has ended, at moments spread over a whole run."""
        for side in (512, 4096):
            image = self.show(
                side, Parameters(max_num_iter=200 if side == 512 else None, tolerance=0)
            )
            iteration = seconds(iterations(image, 2)) / BURST
            duration, waits = seconds(self.run), []
            for share in np.linspace(0.02, 0.8, 14):
                self.forget()
                self.widget.run()
                pause(share * duration)
                waits.append(seconds(self.cancel) / iteration)
                self.widget.cancel()
            yield (
                f"Cancel at {side}², in iterations: median, worst",
                f"{np.median(waits):.2f}, {max(waits):.2f}",
            )


if __name__ == "__main__":
    bench = Bench()
    print(machine())
    kinds = sys.argv[1:] or ["run", "preview", "lazy", "cancel"]
    rows = [row for kind in kinds for row in getattr(bench, f"{kind}_rows")()]
    print(table(["measure", "value"], rows))
    bench.viewer.close()
