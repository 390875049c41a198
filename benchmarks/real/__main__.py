"""Print the tables for a folder that holds any of noise/, labelled/, shadows/ and mosaic/."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage.restoration import denoise_nl_means

from benchmarks.common import Array, machine, table
from benchmarks.real import measures
from benchmarks.real.sets import mosaic_in, sets_in
from napari_elastica import decompose, estimate_shading

Row = list[object]
Method = Callable[[Array], Array]


def structure(image: Array) -> Array:
    """With the widget's defaults."""
    return decompose(image, rgb=image.ndim == 3, shading="auto").structure


def blur(image: Array, sigma: float) -> Array:
    """Within each colour."""
    return ndimage.gaussian_filter(image, sigma, axes=(0, 1))


def means(image: Array, sigma: float) -> Array:
    """Non-local means for noise of this level."""
    axis = -1 if image.ndim == 3 else None
    return denoise_nl_means(image, 5, 6, h=0.6 * sigma, sigma=sigma, channel_axis=axis)


def top_hat(image: Array, width: int, sign: int, sigma: float) -> Array:
    """A blur, less a smoothed opening; for dark objects, over a smoothed closing."""
    opened = ndimage.grey_opening(sign * blur(image, 2), (width, width, 1)[: image.ndim])
    background, clean = sign * blur(opened, width / 8), blur(image, sigma)
    return clean - background if sign > 0 else clean / np.maximum(background, 1)


def mean_scores(
    cases: Sequence[tuple[Array, Callable[[Array], float]]], methods: Sequence[Method]
) -> list[float]:
    """For each method, its mean score over images that each come with their scorer."""
    return [float(np.mean([score(one(image)) for image, score in cases])) for one in methods]


def noise_rows(folder: Path, rescaled: Sequence[str] = ()) -> Iterator[Row]:
    """Captures against the mean of many, or clean photos with noise added."""
    for name, pairs in sets_in(folder, noise=25):
        scorer = partial(measures.noise_score, rescale=name in rescaled)
        cases = [(image, partial(scorer, truth=truth)) for image, truth in pairs]
        ours = []
        for image, score in cases:
            parts = decompose(image, rgb=image.ndim == 3)
            ours.append([score(image), score(parts.reconstructed), score(parts.denoised)])
        blurs = [partial(blur, sigma=sigma) for sigma in (0.7, 1, 1.4, 2)]
        patches = [partial(means, sigma=sigma) for sigma in (12, 18, 25)]
        peers = (max(mean_scores(cases, methods)) for methods in (blurs, patches))
        yield [f"{name} ({len(pairs)})", *np.mean(ours, axis=0), *peers]


def gray_sets(folder: Path) -> Iterator[tuple[str, list[tuple[Array, Array, measures.Outline]]]]:
    """Labelled sets, with colour images by their green channel."""
    for name, pairs in sets_in(folder):
        gray = [(f[..., 1] if f.ndim == 3 else f, labels) for f, labels in pairs]
        yield f"{name} ({len(gray)})", [(f, own, measures.Outline(f, own)) for f, own in gray]


def brightness_rows(folder: Path) -> Iterator[Row]:
    """Bright objects that are labelled one by one, as taken and under a hill of haze."""
    peers = [partial(top_hat, width=width, sign=1, sigma=0) for width in (61, 121, 241)]
    for name, images in gray_sets(folder):
        if any(outline.sign < 0 or len(np.unique(labels)) < 3 for _, labels, outline in images):
            continue
        known = [(image, measures.Objects(image, labels)) for image, labels, _ in images]
        for title, strength in (("as taken", 0), ("under haze", 2)):
            cases = [(f + strength * np.median(o.heights) * hill(f), o.error) for f, o in known]
            nothing, ours, *others = mean_scores(cases, [np.asarray, structure, *peers])
            yield [f"{name}, {title}", nothing, ours, min(others)]


def hill(image: Array) -> Array:
    """Off the centre, and of height 1."""
    y, x = np.indices(image.shape) / max(image.shape)
    return np.exp(-((y - 0.3) ** 2 + (x - 0.65) ** 2) / 0.12)


def threshold_rows(folder: Path) -> Iterator[Row]:
    """One threshold for a whole image."""
    for name, images in gray_sets(folder):
        cases, sign = [(image, outline.dice) for image, _, outline in images], images[0][2].sign
        peers = [
            partial(top_hat, width=width, sign=sign, sigma=sigma)
            for width in (15, 31, 61, 121)
            for sigma in (0.7, 2)
        ]
        nothing, ours, *others = mean_scores(cases, [np.asarray, structure, *peers])
        yield [name, nothing, ours, max(others)]


def shadow_rows(folder: Path) -> Iterator[Row]:
    """Pages with and without a shadow."""
    peers = [partial(top_hat, width=width, sign=-1, sigma=0) for width in (15, 31, 61)]
    for name, pairs in sets_in(folder):
        cases = [(image, partial(measures.shadow_score, truth=truth)) for image, truth in pairs]
        nothing, ours, *others = mean_scores(cases, [np.asarray, structure, *peers])
        yield [f"{name} ({len(pairs)})", nothing, ours, max(others)]


def mosaic_rows(folder: Path) -> Iterator[Row]:
    """Overlapping tiles of one specimen."""
    tiles, corners = mosaic_in(folder)
    for name, found in (
        ("as taken", tiles),
        ("over the blurred mean tile", tiles / blur(tiles.mean(axis=0), 8)),
        ("structure, shared shading", decompose(tiles, shading=estimate_shading(tiles)).structure),
    ):
        yield [name, measures.seams(found, corners), measures.contrast_kept(found, tiles)]


_FLATTENED = ["nothing done", "structure", "top-hat"]
TABLES = {
    "brightness": ("labelled", brightness_rows, ["error in brightness, %", *_FLATTENED]),
    "threshold": ("labelled", threshold_rows, ["Dice at one threshold, %", *_FLATTENED]),
    "shadows": ("shadows", shadow_rows, ["shadow removal, dB", *_FLATTENED]),
    "noise": (
        "noise",
        noise_rows,
        ["noise, dB", "nothing done", "reconstructed", "denoised", "Gaussian", "NL-means"],
    ),
    "mosaic": ("mosaic", mosaic_rows, ["mosaic, %", "seams", "contrast kept"]),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.real", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument(
        "--rescale",
        nargs="+",
        default=(),
        metavar="SET",
        help="noise sets whose images and truths were scaled apart",
    )
    options = parser.parse_args()
    found = [TABLES[name] for name in options.tables if (options.folder / TABLES[name][0]).is_dir()]
    if not found:
        parser.error(f"{options.folder} has no subfolder for these tables; see docs/benchmarks.md")
    print(machine())
    for place, rows, head in found:
        more = {"rescaled": options.rescale} if rows is noise_rows else {}
        print(table(head, rows(options.folder / place, **more)), flush=True)
