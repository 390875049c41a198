"""Sample data: drawn scenes, and real images that scikit-image ships."""

from typing import Any

import numpy as np
from skimage import data
from skimage.filters import gaussian

from napari_elastica import scenes

Sample = list[tuple[Any, dict[str, Any], str]]


def _sample(name: str, image: Any, **options: Any) -> Sample:
    return [(image, {"name": name, **options}, "image")]


def _drawn(name: str, scene: scenes.Scene) -> Sample:
    return _sample(name, scene.noisy().astype(np.float32))


def _noisy(image: Any) -> Any:
    noise = np.random.default_rng(0).normal(0, 15, image.shape)
    return np.clip(np.rint(image + noise), 0, 255).astype(np.uint8)


def cross() -> Sample:
    """A cross with a soft glow at its centre."""
    return _drawn("cross", scenes.cross())


def ellipses() -> Sample:
    """Ellipses under waves of illumination."""
    return _drawn("ellipses", scenes.ellipses())


def globe() -> Sample:
    """A globe that is lit from the top left."""
    return _drawn("globe", scenes.globe())


def square_ring() -> Sample:
    """A square ring under uneven illumination."""
    return _drawn("square ring", scenes.square_ring())


def woven() -> Sample:
    """Shapes that are filled with patterns."""
    scene, texture = scenes.woven(256)
    return _sample("woven", (scene.noisy(3) + texture).astype(np.float32))


def solids() -> Sample:
    """A volume."""
    return _drawn("solids", scenes.solids())


def coins() -> Sample:
    """Coins under uneven illumination."""
    return _sample("coins", data.coins())


def page() -> Sample:
    """A printed page with a shadow."""
    return _sample("page", data.page())


def cell() -> Sample:
    """A quantitative phase image of a cell."""
    return _sample("cell", data.cell(), scale=(0.107, 0.107), units=("um", "um"))


def vignetted() -> Sample:
    """A brightfield micrograph of stained colon glands, with a drawn vignette and added noise."""
    y, x = np.mgrid[-1:1:512j, -1:1:512j]
    gain = 1 / (1 + 0.8 * (x**2 + y**2)) ** 2
    micrograph = data.immunohistochemistry()[..., 2] * gain
    return _sample("vignetted", np.random.default_rng(0).poisson(8 * micrograph).astype(np.uint16))


def mosaic() -> Sample:
    """That micrograph in 36 tiles, each with the same drawn vignette, an offset and added noise."""
    tissue = data.immunohistochemistry()[:510, :510, 2].astype(float)
    tiles = tissue.reshape(6, 85, 6, 85).swapaxes(1, 2).reshape(36, 85, 85)
    y, x = np.mgrid[-1.1:0.9:85j, -0.8:1.2:85j]
    counts = np.random.default_rng(0).poisson(4 * tiles / (1 + 0.3 * (x**2 + y**2)) ** 2)
    return _sample("tiles", (100 + counts).astype(np.uint16))


def channels() -> Sample:
    """Drawn cells in three stains, each with a haze of its own, as photon counts."""
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:384, :512]
    centres = np.mgrid[48:384:96, 52:512:102].reshape(2, -1).T + rng.normal(0, 9, (20, 2))
    stains = np.zeros((3, *y.shape))
    for row, column in centres:
        angle = np.arctan2(y - row, x - column) + rng.uniform(0, 7)
        radius = (
            np.hypot(y - row, x - column) * (1 + 0.12 * np.cos(2 * angle)) / rng.uniform(30, 38)
        )
        stains[0] += rng.uniform(0.6, 1) * (radius < 0.42)
        stains[1] += rng.uniform(0.6, 1) * (abs(radius + 0.05 * np.cos(5 * angle) - 1) < 0.09)
        for down, across in rng.normal(0, 14, (4, 2)):
            stains[2] += np.hypot(y - row - down, x - column - across) < 3
    glows = [
        np.exp(-((y - a) ** 2 + (x - b) ** 2) / 6e4) for a, b in ((0, 0), (384, 200), (90, 512))
    ]
    counts = rng.poisson(4 + 50 * gaussian(stains, 1, channel_axis=0) + 25 * np.array(glows))
    options = {"name": ["nuclei", "membranes", "spots"], "colormap": ["cyan", "magenta", "yellow"]}
    return [(counts.astype(np.uint16), {"channel_axis": 0, **options}, "image")]


def spots() -> Sample:
    """Drawn spots of one size in cells whose cytoplasm is brighter than they are, as counts."""
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:384, :512]
    cytoplasm = np.zeros(y.shape)
    for row, column in np.mgrid[100:384:190, 90:512:170].reshape(2, -1).T + rng.normal(
        0, 9, (6, 2)
    ):
        wobble = 1 + 0.15 * np.cos(3 * np.arctan2(y - row, x - column) + rng.uniform(0, 7))
        radius = np.hypot(y - row, x - column) * wobble / 72
        cytoplasm += rng.uniform(80, 200) * np.sqrt(np.clip(1 - radius**2, 0, None))
    points = (rng.random(y.shape) < 2.5e-3) * (cytoplasm > 0) * rng.uniform(600, 1200, y.shape)
    counts = rng.poisson(20 + gaussian(cytoplasm, 4) + gaussian(points, 1.4))
    return _sample("spots", counts.astype(np.uint16))


def coffee() -> Sample:
    """A clean colour photo."""
    return _sample("coffee", data.coffee(), rgb=True)


def camera() -> Sample:
    """A gray photo with added noise."""
    return _sample("camera", _noisy(data.camera()))


def astronaut() -> Sample:
    """A colour photo with added noise."""
    return _sample("astronaut", _noisy(data.astronaut()), rgb=True)
