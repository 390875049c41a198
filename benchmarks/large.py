"""Tiles against the whole, and the command line's time and memory on large data.

It needs 6 GB in the temporary folder, and runs on Linux and macOS.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import dask
import numpy as np
import tifffile
import zarr

from benchmarks.common import Array, machine, psnr, ratio, side_by_side, table
from benchmarks.speed import Row, camera
from napari_elastica import decompose, decompose_lazy, scenes

PARTS = ("reconstructed", "structure", "smooth")


def tiled(image: Array) -> tuple[Array, ...]:
    """Three parts, from tiles of 512²."""
    parts = decompose_lazy(image, 512, data_range=(0, 1))
    return dask.compute(*(getattr(parts, name) for name in PARTS))


def tile_rows() -> Iterator[list[object]]:
    """Agreement in dB, and the cost of tiling."""
    images = {
        "photo": camera(2048, 2048),
        "ellipses": scenes.ellipses(2048).noisy(),
        "globe": scenes.globe(2048).noisy(),
    }
    for name, image in images.items():
        whole = partial(decompose, image, data_range=(0, 1))
        parts = whole()
        scores = [
            psnr(a, getattr(parts, part)) for part, a in zip(PARTS, tiled(image), strict=True)
        ]
        t = side_by_side({"whole": whole, "tiled": partial(tiled, image)}, 3)
        yield [name, *scores, ratio(t["tiled"], t["whole"])]


def command(source: Path, *options: str) -> tuple[float, float]:
    """The seconds and the peak resident gigabytes of one run of the command line."""
    output = source.with_name("out")
    words = [sys.executable, "-m", "napari_elastica", "decompose", source, "-o", output, *options]
    # A process inherits its parent's peak, so a small one in between starts the command.
    code = (
        "import resource, subprocess, sys\n"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)\n"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    started = time.perf_counter()
    peak = int(subprocess.check_output([sys.executable, "-c", code, *words]))
    taken = time.perf_counter() - started
    shutil.rmtree(output)
    return taken, peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def command_rows(folder: Path) -> Iterator[Row]:
    """A huge plane, a long time-lapse, and more workers."""
    patch = (np.clip(camera(2048, 2048), 0, 1) * 4000).astype(np.uint16)
    slide = zarr.create_array(
        folder / "slide.zarr", shape=(16384,) * 2, chunks=(1024,) * 2, dtype="u2"
    )
    for y, x in np.ndindex(8, 8):
        slide[y * 2048 : (y + 1) * 2048, x * 2048 : (x + 1) * 2048] = patch + 100 * (x + y)
    for form in ("tif", "zarr"):
        taken, peak = command(folder / "slide.zarr", "--format", form)
        yield f"16384² zarr to four parts as {form}: s, peak GB", f"{taken:.0f}, {peak:.2f}"

    runs = {}
    for frames in (40, 400):
        movie = np.stack([np.roll(patch[:512, :512], k, 1) for k in range(frames)])
        tifffile.imwrite(folder / "movie.tif", movie, imagej=True, metadata={"axes": "TYX"})
        runs[frames] = np.array(command(folder / "movie.tif"))
    time_ratio, memory_ratio = runs[400] / runs[40]
    yield "400 / 40 frames of 512²: time, memory", f"{time_ratio:.2f}, {memory_ratio:.2f}"
    calls = {n: partial(command, folder / "movie.tif", "--workers", n) for n in "12"}
    t = side_by_side(calls, 3)
    yield "speed-up of two workers on 400 frames", ratio(t["1"], t["2"])


if __name__ == "__main__":
    print(machine())
    print(
        table(["2048² in tiles of 512²", *(f"{p}, dB" for p in PARTS), "time / whole"], tile_rows())
    )
    with tempfile.TemporaryDirectory() as scratch:
        print(table(["command line", "value"], command_rows(Path(scratch))))
