"""The solver's speed and memory, each against something measured in the same run."""

import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import fft
from skimage import data
from skimage.restoration import denoise_nl_means

from benchmarks import transcription
from benchmarks.common import Array, machine, ratio, side_by_side, table, with_noise
from napari_elastica import Parameters, decompose, scenes
from napari_elastica.models.elastica.schedule import Scheme, Weights
from napari_elastica.models.elastica.solver import solve
from napari_elastica.models.problem import Problem

PAPER = Weights(2e-3, 0.1, 50, 10, tau=0.1, gamma_1=1, gamma_2=0.01, gamma_3=20)
BURST = 10

Row = tuple[str, float | str]


def camera(height: int, width: int) -> Array:
    """A noisy photo of any size."""
    tiled = np.pad(data.camera() / 255, ((0, height), (0, width)), "symmetric")
    return with_noise(tiled[:height, :width], 10).astype(np.float32)


def burst(step: Callable[[], object]) -> Callable[[], object]:
    """Several steps in a row, so that each finds its arrays in the cache."""
    return lambda: [step() for _ in range(BURST)]


def iterations(image: Array, workers: int) -> Callable[[], object]:
    """Each call makes a burst of the paper's iterations."""
    problem = Problem(image[None], (1.0, 1.0), workers=workers)
    steps = solve(problem, Scheme(lambda _: PAPER, max_num_iter=10**9, tolerance=0))
    while next(steps).num_iter < 30:
        pass
    return burst(partial(next, steps))


def iteration_rows() -> Iterator[Row]:
    """One iteration against transforms, the plain transcription and an awkward size."""
    f = camera(512, 512)
    dct = burst(lambda: fft.idctn(fft.dctn(f, norm="ortho", workers=1), norm="ortho", workers=1))
    t = side_by_side({"dct": dct, "one": iterations(f, 1), "two": iterations(f, 2)}, 100)
    yield "DCT there and back at 512², one thread, ms", 1e3 * float(np.median(t["dct"])) / BURST
    yield "iteration / DCT, one worker", ratio(t["one"], t["dct"])
    yield "iteration / DCT, two workers", ratio(t["two"], t["dct"])

    state = [np.stack([f, 0 * f, 0 * f, 0 * f]).astype(float), transcription.gradient(f) * 5.0]
    inverse = transcription.inverse_matrices(f.shape, PAPER)

    def plain() -> None:
        state[:] = transcription.iterate(f.astype(float), *state, PAPER, inverse)

    t = side_by_side({"plain": plain, "one": iterations(f, 1), "two": iterations(f, 2)}, 15)
    for workers in ("one", "two"):
        yield (
            f"plain transcription / iteration, {workers} worker(s)",
            BURST * ratio(t["plain"], t[workers]),
        )

    awkward, fast = camera(1040, 1388), camera(1024, 1440)
    t = side_by_side({"awkward": iterations(awkward, 2), "fast": iterations(fast, 2)}, 15)
    yield (
        "1040×1388 / 1024×1440, per pixel",
        ratio(t["awkward"] / awkward.size, t["fast"] / fast.size),
    )


def call_rows() -> Iterator[Row]:
    """The default call against NL-means, a larger image and more workers."""
    for name, small, large in (
        ("photo", camera(512, 512), camera(2048, 2048)),
        ("drawn scene", scenes.globe(512).noisy(), scenes.globe(2048).noisy()),
    ):
        small, large = small.astype(np.float32), large.astype(np.float32)
        calls = {
            "nlm": partial(denoise_nl_means, small, patch_size=5, patch_distance=6),
            "small": partial(decompose, small),
            "large": partial(decompose, large),
        }
        t = side_by_side(calls, 7)
        yield f"default call at 512², {name}, ms", 1e3 * float(np.median(t["small"]))
        yield f"default call / NL-means, {name}", ratio(t["small"], t["nlm"])
        yield f"2048² / 512², per pixel, {name}", ratio(t["large"] / 16, t["small"])
    stack = np.stack([np.roll(camera(512, 512), 9 * k, 0) for k in range(32)])
    t = side_by_side({str(n): partial(decompose, stack, workers=n) for n in (1, 2)}, 5)
    yield "speed-up of two workers on 32 planes of 512²", ratio(t["1"], t["2"])


def photo_rows() -> Iterator[Row]:
    """A colour photo of 12 megapixels against OpenCV's NL-means, if that is installed."""
    try:
        import cv2
    except ImportError:
        return
    tiled = np.pad(data.astronaut() / 255, ((0, 3000 - 512), (0, 4000 - 512), (0, 0)), "symmetric")
    photo = np.rint(255 * np.clip(with_noise(tiled, 8), 0, 1)).astype(np.uint8)
    calls = {
        "peer": partial(cv2.fastNlMeansDenoisingColored, photo, None, 6, 6, 7, 21),
        "defaults": partial(decompose, photo, rgb=True),
        "denoised, photo preset": lambda: decompose(photo, rgb=True, preset="photo").denoised,
    }
    t = side_by_side(calls, 2)
    for name in list(calls)[1:]:
        yield f"3000×4000 RGB, {name} / OpenCV's NL-means", ratio(t[name], t["peer"])


def memory_rows() -> Iterator[Row]:
    """The peak of what is allocated during a call, the result included."""
    image = camera(2048, 2048)
    counts = np.random.default_rng(0).poisson(200 * np.clip(image, 0, 1)).astype(np.uint16)
    for name, call in (
        ("defaults", partial(decompose, image)),
        ("the paper's scheme", partial(decompose, image, Parameters.paper(max_num_iter=5))),
        ("photon noise, multiplicative", partial(decompose, counts, shading="multiplicative")),
        ("photo preset", partial(decompose, image, preset="photo")),
    ):
        tracemalloc.start()
        call()
        yield (
            f"peak bytes a pixel at 2048², {name}",
            tracemalloc.get_traced_memory()[1] / image.size,
        )
        tracemalloc.stop()


def start_rows() -> Iterator[Row]:
    """What a new process waits for, once the kernels are in the cache."""
    code = (
        "from time import perf_counter as now\n"
        "a = now(); import napari_elastica\n"
        "b = now(); from napari_elastica import decompose\n"
        "c = now(); decompose([[0, 1], [2, 9]])\n"
        "from napari_elastica.models.elastica.kernels import solve_frequencies as k\n"
        "print(b - a, c - b, now() - c, len(k.stats.cache_misses))"
    )
    runs = [subprocess.check_output([sys.executable, "-c", code]).split() for _ in range(5)]
    package, solver, first, misses = np.median(np.array(runs, float), axis=0).tolist()
    yield "import napari_elastica, s", package
    yield "then importing decompose (NumPy, SciPy, numba), s", solver
    yield (
        f"then the first call, kernels {'compiled again' if misses else 'from the cache'}, s",
        first,
    )


if __name__ == "__main__":
    print(machine())
    groups = (iteration_rows, call_rows, photo_rows, memory_rows, start_rows)
    print(table(["measure", "value"], [row for rows in groups for row in rows()]))
