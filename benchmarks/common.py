"""What the benchmarks share: side-by-side timing, scores, images and tables."""

import os
import platform
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from numpy.typing import NDArray
from skimage import color, data, util

Array = NDArray[Any]


def seconds(call: Callable[[], object]) -> float:
    """How long one call takes."""
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def side_by_side(calls: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, Array]:
    """Time the calls in turn, round after round, so that a drifting machine slows all alike."""
    times = [[seconds(call) for call in calls.values()] for _ in range(rounds + 1)]
    return dict(zip(calls, np.transpose(times[1:]), strict=True))


def ratio(times: Array, base: Array) -> float:
    """The median ratio within a round."""
    return float(np.median(times / base))


def psnr(found: Array, truth: Array) -> float:
    """In dB, for a peak of 1; infinite where they are equal."""
    with np.errstate(divide="ignore"):
        return float(-10 * np.log10(np.mean((np.asarray(found, float) - truth) ** 2)))


def psnr_of_shapes(found: Array, truth: Array) -> float:
    """PSNR up to a constant, which no method can know."""
    return psnr(found - found.mean(), truth - truth.mean())


def with_noise(clean: Array, sigma: float, seed: int = 0) -> Array:
    """Add Gaussian noise of ``sigma`` / 255."""
    return clean + np.random.default_rng(seed).normal(0, sigma / 255, clean.shape)


def gray(image: Array) -> Array:
    """One channel in [0, 1]."""
    return color.rgb2gray(image[..., :3]) if image.ndim == 3 else util.img_as_float(image)


def photos(folder: Path | None, names: Sequence[str]) -> dict[str, Array]:
    """The pictures in a folder, or else scikit-image's of these names, as they are stored."""
    if folder is None:
        return {name: getattr(data, name)() for name in names}
    kinds = (".png", ".bmp", ".jpg", ".jpeg", ".tif", ".tiff")
    paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in kinds)
    if not paths:
        raise SystemExit(f"{folder} holds no pictures")
    return {path.stem: iio.imread(path) for path in paths}


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Markdown, with two decimals."""
    cells = [[f"{c:.2f}" if isinstance(c, float) else str(c) for c in row] for row in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *cells)) + "\n"


def machine() -> str:
    """One line about this computer."""
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n"
