"""Each table runs a method over some subfolders, and yields a score for each row and image."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.common import Array, psnr
from benchmarks.wide import faults, measures
from benchmarks.wide.folders import Image, images_in, specimens_in
from benchmarks.wide.measures import rms, value_range
from napari_elastica import Parameters

Method = Callable[..., Any]
"""Called like ``decompose``."""


class Score(NamedTuple):
    """What one trial on one image adds to a row."""

    row: str
    image: Image
    value: Any
    combine: Callable[[Sequence[Any]], float] = np.mean


def _automatic(method: Method, pixels: Array, **parameters: float) -> Any:
    return method(pixels, Parameters(**parameters), shading="auto", rgb=pixels.ndim == 3)


def harm(method: Method, root: Path) -> Iterator[Score]:
    """An evenly lit image is harmed if its correction changes it by over 4 % of its range."""
    for kind, subfolders in (("micrographs", ["even"]), ("pictures", ["pictures", "photos"])):
        for image in images_in(root, *subfolders):
            change = rms(_automatic(method, image.pixels).corrected - image.pixels)
            is_harmed = change > 0.04 * value_range(image.pixels)
            yield Score(f"{kind} harmed, %", image, 100 * is_harmed)


def vignette(method: Method, root: Path) -> Iterator[Score]:
    """The error after correcting a known vignette, against the error before."""
    for seed, image in enumerate(images_in(root, "even")):
        dimmed = faults.vignetted(image.pixels, np.random.default_rng(seed))
        before, after = (
            rms(one / one.mean() - image.pixels / image.pixels.mean())
            for one in (dimmed, _automatic(method, dimmed).corrected)
        )
        yield Score("vignette left, %", image, 100 * min(after / before, 1))


def _variants(pixels: Array, rng: np.random.Generator) -> Iterator[tuple[Callable, Any]]:
    """Changes that should not matter: a view of the image, and noise to add to it."""
    top, left = (length // 25 for length in pixels.shape[:2])
    noise = rng.normal(0, 0.02 * value_range(pixels), pixels.shape[:2])
    yield np.rot90, 0
    yield (lambda one: one[top:, left:]), 0
    yield (lambda one: one[::2, ::2]), 0
    yield np.asarray, noise[..., None] if pixels.ndim == 3 else noise


def jumps(method: Method, root: Path) -> Iterator[Score]:
    """Turning, cropping, halving or added noise moves the correction by over 2 % of the range."""
    for seed, image in enumerate(images_in(root, "even", "uneven")):
        correction = _automatic(method, image.pixels).corrected - image.pixels
        for view, noise in _variants(image.pixels, np.random.default_rng(seed)):
            changed = view(image.pixels) + noise
            moved = np.std(_automatic(method, changed).corrected - changed - view(correction))
            yield Score("jumps, %", image, 100 * (moved > 0.02 * value_range(image.pixels)))


def warnings(method: Method, root: Path) -> Iterator[Score]:
    """Results with good and bad settings are sorted by what they did to an evenly lit image."""
    for image in images_in(root, "even"):
        pixels, span = image.pixels, value_range(image.pixels)
        too_fine = {"shading_size": len(pixels) / 16, "polarity": 0}
        for parameters in ({}, too_fine, {"noise_level": 0.4 * span}):
            parts = _automatic(method, pixels, **parameters)
            changed = rms(parts.corrected - pixels) / span
            lost = rms(gaussian_filter(parts.oscillatory, 1.5, axes=(0, 1))) / span
            warned = 100 * bool(parts.warnings)
            if changed < 0.02 and lost < 0.01:
                yield Score("warned of good results, %", image, warned)
            if changed > 0.06:
                yield Score("warned of objects in smooth, %", image, warned)
            if lost > 0.03:
                yield Score("warned of lost detail, %", image, warned)


def cartoon(method: Method, root: Path) -> Iterator[Score]:
    """8-bit colour photos, with the contours that people drew on them."""
    for image in images_in(root, "photos", with_truth=True):
        parts = method(image.pixels, preset="cartoon", shading="auto", rgb=True)
        counts = measures.contour_counts(parts.structure, image.truth)
        kept = psnr(parts.reconstructed / 255, image.pixels / 255)
        yield Score("cartoon: contours, F", image, counts, measures.contour_score)
        yield Score("cartoon: flat, %", image, 100 * measures.flat_share(parts.structure))
        yield Score("cartoon: reconstructed, dB", image, kept)


def shading(method: Method, root: Path) -> Iterator[Score]:
    """Colour photos of objects, with their true shading."""
    for image in images_in(root, "objects", with_truth=True):
        options = {"shading": "multiplicative", "mask": image.truth > 0, "rgb": True}
        found = method(image.pixels, preset="cartoon", **options).smooth.mean(axis=-1)
        error = measures.shading_error(found, image.truth, image.pixels.mean(axis=-1))
        yield Score("cartoon: error of the shading, %", image, error)


def spots(method: Method, root: Path) -> Iterator[Score]:
    """Known spots on real specimens."""
    for seed, image in enumerate(specimens_in(root)):
        counts, truth, centres = faults.with_spots(image.pixels, np.random.default_rng(seed))
        parts = method(counts, preset="spots")
        error = measures.brightness_error(parts.foreground, truth, centres)
        yield Score("spots: found, F1", image, measures.detection_score(parts.structure, centres))
        yield Score("spots: error in brightness, %", image, error)


def stripes(method: Method, root: Path) -> Iterator[Score]:
    """Known stripes on real specimens. In every second image they run along the rows."""
    for seed, image in enumerate(specimens_in(root)):
        rng, truth = np.random.default_rng(seed), image.pixels + 0.2
        trials = {
            "lines": faults.with_lines(truth, rng),
            "curtains": faults.with_curtains(truth, rng),
            "shadows": faults.with_shadows(truth, rng),
            "none": truth,
        }
        axes = (1, 0) if seed % 2 else (0, 1)
        for kind, striped in trials.items():
            found = striped - method(striped.transpose(axes), stripes=True).stripes.transpose(axes)
            yield Score(f"stripes: {kind}, dB", image, measures.psnr_in_range(found, truth))


def movies(method: Method, root: Path) -> Iterator[Score]:
    """How much of the noise's power is gone from gray movies, whose first axis is time."""
    for image in images_in(root, "movies"):
        frames = image.pixels.astype(np.float32)
        if image.name.startswith("noisy"):
            # Each even frame is scored against the next, less the noise of that reference.
            kind, reference = "real", frames[1::2]
            noisy = frames[::2][: len(reference)]
            before = in_reference = rms(noisy - reference) ** 2 / 2
        else:
            kind, reference = "added", 1 + 20 * (frames - frames.min()) / value_range(frames)
            noisy = np.random.default_rng(0).poisson(reference).astype(np.float32)
            before, in_reference = rms(noisy - reference) ** 2, 0
        for way, time_axis in (("frame by frame", None), ("with time", 0)):
            after = rms(method(noisy, time_axis=time_axis).denoised - reference) ** 2 - in_reference
            yield Score(f"movies: {kind} noise, {way}, dB", image, 10 * np.log10(before / after))


TABLES = {
    table.__name__: table
    for table in (harm, vignette, jumps, warnings, cartoon, shading, spots, stripes, movies)
}
