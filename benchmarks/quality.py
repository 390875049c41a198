"""Quality and time beside what a user would run instead.

The other methods are given the true noise level, and the best of their settings for each column.
The plugin is given neither.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter

import numpy as np
from scipy import ndimage
from skimage import restoration, util

from benchmarks.common import Array, gray, machine, photos, psnr, psnr_of_shapes, table, with_noise
from napari_elastica import decompose, scenes

Filter = Callable[[Array], Array]
Cases = Sequence[tuple[Array, Array]]
SIGMAS = (10, 25, 50)
BACKGROUNDS: dict[str, list[Filter]] = {
    "Gaussian": [partial(ndimage.gaussian_filter, sigma=s) for s in (10, 20, 40, 80)],
    "top-hat": [partial(ndimage.grey_opening, size=s) for s in (21, 41, 81, 121)],
    "rolling ball": [
        lambda u, r=r: restoration.rolling_ball(255 * u, radius=r) / 255 for r in (15, 30, 60)
    ],
}


def ours(part: str, **options: object) -> list[Filter]:
    """One part of the plugin's result."""
    return [lambda image: getattr(decompose(image, **options), part)]


def denoisers(sigma: float, preset: str) -> dict[str, list[Filter]]:
    """Each method with the settings that it may choose from."""
    s = sigma / 255
    nlm = partial(restoration.denoise_nl_means, patch_size=5, patch_distance=6, sigma=s)
    methods = {
        "elastica, reconstructed": ours("reconstructed"),
        "elastica, reconstructed, preset": ours("reconstructed", preset=preset),
        "elastica, denoised, preset": ours("denoised", preset=preset),
        "TV": [
            partial(restoration.denoise_tv_chambolle, weight=k * s)
            for k in (0.55, 0.7, 0.85, 1.2, 1.7, 2.4)
        ],
        "NL-means": [partial(nlm, h=k * s) for k in (0.6, 0.8, 1.0)],
    }
    if find_spec("bm3d"):  # for non-commercial use, so never installed with the plugin
        import bm3d

        methods["BM3D"] = [partial(bm3d.bm3d, sigma_psd=s)]
    return methods


def best(
    settings: list[Filter], cases: Cases, score: Callable[..., float] = psnr
) -> tuple[float, float]:
    """The best setting's mean score, and its seconds for a million pixels."""
    results = []
    for setting in settings:
        started = perf_counter()
        found = [setting(noisy) for noisy, _ in cases]
        pace = (perf_counter() - started) * 1e6 / sum(noisy.size for noisy, _ in cases)
        results.append(
            (float(np.mean([score(a, b) for a, (_, b) in zip(found, cases, strict=True)])), pace)
        )
    return max(results)


def denoising_rows(drawn: list[scenes.Scene], pictures: list[Array]) -> Iterator[list[object]]:
    """PSNR on drawn scenes and on photos, and the mean time."""
    columns = [(denoisers(20, "shapes"), [(scene.noisy(20), scene.clean) for scene in drawn])]
    for sigma in SIGMAS:
        cases = [(with_noise(clean, sigma, seed), clean) for seed, clean in enumerate(pictures)]
        columns.append((denoisers(sigma, "photo"), cases))
    for name in columns[0][0]:
        scores, paces = zip(
            *(best(methods[name], cases) for methods, cases in columns), strict=True
        )
        yield [name, *scores, float(np.mean(paces))]


def structure_rows(drawn: list[scenes.Scene]) -> Iterator[list[object]]:
    """PSNR of the shapes without their illumination."""

    def chained(background: Filter, image: Array) -> Array:
        clean = restoration.denoise_tv_chambolle(image, weight=0.13)
        return clean - background(clean)

    methods = {
        "elastica": ours("structure"),
        "elastica, preset": ours("structure", preset="shapes"),
    }
    methods |= {f"TV + {n}": [partial(chained, b) for b in all_] for n, all_ in BACKGROUNDS.items()}
    cases = [(scene.noisy(20), scene.shapes) for scene in drawn]
    for name, settings in methods.items():
        yield [name, *best(settings, cases, psnr_of_shapes)]


def coupling_rows(pictures: dict[str, Array]) -> Iterator[list[object]]:
    """What solving colours or planes together gains."""
    cases = {
        f"{name}, RGB, noise 25": (
            util.img_as_float(picture[..., :3]),
            25,
            {"channel_axis": -1},
            {"rgb": True},
        )
        for name, picture in pictures.items()
        if picture.ndim == 3
    }
    cases["drawn volume, noise 30"] = scenes.solids().clean, 30, {}, {"axes": (0, 1, 2)}
    for name, (clean, sigma, *options) in cases.items():
        noisy = with_noise(clean, sigma)
        apart, together = (psnr(decompose(noisy, **o).reconstructed, clean) for o in options)
        yield [name, apart, together, together - apart]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", nargs="?", type=Path, help="clean photos to use instead of scikit-image's"
    )
    names = ("camera", "astronaut", "coffee", "chelsea", "rocket", "immunohistochemistry", "brick")
    pictures = photos(parser.parse_args().folder, names)
    drawn = [scenes.cross(), scenes.ellipses(), scenes.globe(), scenes.square_ring()]
    assert decompose(drawn[0].noisy()).denoised.size  # loads the kernels
    print(machine())
    head = [
        "denoising, dB",
        "scenes, noise 20",
        *(f"photos, noise {s}" for s in SIGMAS),
        "s / megapixel",
    ]
    print(table(head, denoising_rows(drawn, [gray(picture) for picture in pictures.values()])))
    print(table(["structure of the scenes", "dB", "s / megapixel"], structure_rows(drawn)))
    print(table(["coupling, dB", "apart", "together", "gain"], coupling_rows(pictures)))
