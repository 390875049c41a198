"""Sample data: drawn scenes, and real images that scikit-image ships."""

from typing import Any

import numpy as np
from skimage import data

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
    """A cross with a soft light at its centre."""
    return _drawn("cross", scenes.cross())


def ellipses() -> Sample:
    """Ellipses under a wave of light."""
    return _drawn("ellipses", scenes.ellipses())


def globe() -> Sample:
    """A globe that is lit from the top left."""
    return _drawn("globe", scenes.globe())


def square_ring() -> Sample:
    """A square ring under uneven light."""
    return _drawn("square ring", scenes.square_ring())


def solids() -> Sample:
    """A volume."""
    return _drawn("solids", scenes.solids())


def coins() -> Sample:
    """Coins under uneven light."""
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
    light = 1 / (1 + 0.8 * (x**2 + y**2)) ** 2
    micrograph = data.immunohistochemistry()[..., 2] * light
    return _sample("vignetted", np.random.default_rng(0).poisson(8 * micrograph).astype(np.uint16))


def camera() -> Sample:
    """A gray photo with added noise."""
    return _sample("camera", _noisy(data.camera()))


def astronaut() -> Sample:
    """A colour photo with added noise."""
    return _sample("astronaut", _noisy(data.astronaut()), rgb=True)
