"""The preset haze: how close it comes to an optical section, and its time beside a default call."""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from scipy import ndimage

from benchmarks.common import Array, machine, ratio, side_by_side, table
from napari_elastica import decompose
from napari_elastica.viewer.hazy_sample import hazy, layer_of_cells

Case = tuple[str, Array, Array, dict[str, Any]]
"""A name, an image, its optical section, and the options that describe its axes."""


def likeness(found: Array, truth: Array) -> float:
    """Signal over error in dB, after the best gain and offset."""
    return float(-10 * np.log10(1 - np.corrcoef(found.ravel(), truth.ravel())[0, 1] ** 2))


def counts(light: Array, seed: int = 0) -> Array:
    """What a camera with an offset of 100 records."""
    return (100 + np.random.default_rng(seed).poisson(500 * light)).astype(np.uint16)


def widefield(section: Array, glow: float, fog: float) -> Array:
    """A section with a share of its own blurred light, and of that of three other layers."""
    own = sum(ndimage.gaussian_filter(section, sigma) for sigma in (4, 8, 16)) / 3
    others = (ndimage.rotate(section, 70 * k, reshape=False, mode="wrap") for k in (1, 2, 3))
    far = sum(map(ndimage.gaussian_filter, others, (11, 17, 28))) / 3
    return np.maximum(section + glow * own + fog * far, 0)


def focus_series(layers: dict[int, Array], planes: int) -> tuple[Array, Array]:
    """The light in planes that are 3 pixels apart, and the layers alone at their depths."""
    depth = np.arange(planes)
    thickness = {at: np.exp(-((depth - at) ** 2) / 2) for at in layers}
    light = truth = np.zeros((planes, *next(iter(layers.values())).shape))
    for at, layer in layers.items():
        blurs = np.stack([ndimage.gaussian_filter(layer, 1.5 * away) for away in depth])
        light = light + np.tensordot(thickness[at], blurs[abs(depth[:, None] - depth)], 1)
        truth = truth + thickness[at][:, None, None] * layer
    return light, truth


def drawn() -> Iterator[Case]:
    """Drawn cells without haze, in their own glow, in fog, and in a stack of two layers."""
    section = layer_of_cells(np.random.default_rng(1), (384, 384))
    for name, glow, fog in (("no haze", 0, 0), ("thin", 1.5, 0.5), ("thick", 1.5, 5)):
        yield name, counts(widefield(section, glow, fog)), section, {}
    light, truth = focus_series({6: section[:192, :192], 13: section[-192:, -192:].T}, 20)
    yield "stack", counts(light), truth, {"axes": (0, 1, 2), "spacing": (3, 1, 1)}


def pairs(folder: Path) -> Iterator[Case]:
    """Each NAME_image.tif in or below a folder, with its NAME_truth.tif."""
    for path in sorted(folder.rglob("*_image.tif")):
        name = path.stem.removesuffix("_image")
        if (truth := path.with_stem(f"{name}_truth")).exists():
            image = tifffile.imread(path)
            yield name, image, tifffile.imread(truth), {"axes": range(image.ndim)}


def top_hat(image: Array, size: int) -> Array:
    """What a rolling ball does to each plane, after a light blur."""
    soft = ndimage.gaussian_filter(image.astype(float), 1, axes=(-2, -1))
    opened = ndimage.grey_opening(soft, (1, size, size)[-image.ndim :])
    return np.asarray(soft - ndimage.gaussian_filter(opened, size / 4, axes=(-2, -1)))


def quality(case: Case) -> list[object]:
    """The likeness of the image, of its best top-hat, and of the preset's structure."""
    name, image, truth, options = case
    rival = max(likeness(top_hat(image, size), truth) for size in (15, 31, 61))
    structure = decompose(image, preset="haze", **options).structure
    return [name, likeness(image, truth), rival, likeness(structure, truth)]


def speed(name: str, image: Array, options: dict[str, Any], rounds: int) -> list[object]:
    """The median times of a default call and of the task, and their median ratio in a round."""
    call = partial(decompose, image, **options)
    calls = {"default": call, "haze": partial(call, task="haze")}
    default, haze = side_by_side(calls, rounds).values()
    return [name, float(np.median(default)), float(np.median(haze)), ratio(haze, default)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.haze", description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help=pairs.__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    cases = [*drawn(), *(case for folder in arguments.folders for case in pairs(folder))]
    print(machine())
    print(table(["dB", "image", "best top-hat", "preset haze"], map(quality, cases)))
    sample, (_, stack, _, in_3d) = hazy()[0][0], cases[3]
    timed = [
        ("384 × 512", sample, {}),
        ("1920 × 2048", np.tile(sample, (5, 4)), {}),
        ("20 × 192², planes", stack, {}),
        ("20 × 192², volume", stack, in_3d),
    ]
    rows = (speed(*case, arguments.rounds) for case in timed)
    print(table(["image", "default, s", "haze, s", "ratio"], rows))
