"""Synthetic test images like the paper's: flat shapes and smooth shading, with ground truth."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Picture = NDArray[np.floating[Any]]


class Scene(NamedTuple):
    """Shapes and illumination, which add up to an image in [0, 1]."""

    shapes: Picture
    illumination: Picture

    @property
    def clean(self) -> Picture:
        """The image without noise."""
        return self.shapes + self.illumination

    def noisy(self, sigma: float = 20, seed: int = 0) -> Picture:
        """The image with Gaussian noise of ``sigma`` / 255."""
        return self.clean + np.random.default_rng(seed).normal(0, sigma / 255, self.shapes.shape)


def _grid(size: int, ndim: int = 2) -> tuple[Picture, ...]:
    return tuple(np.meshgrid(*[np.linspace(-1, 1, size)] * ndim, indexing="ij"))


def cross(size: int = 256) -> Scene:
    """A bright cross with a soft glow at its centre."""
    y, x = _grid(size)
    arms = (np.minimum(abs(x), abs(y)) < 0.2) & (np.maximum(abs(x), abs(y)) < 0.7)
    return Scene(0.5 * arms, 0.5 * np.exp(-(x**2 + y**2) / 0.6))


def ellipses(size: int = 256) -> Scene:
    """Ellipses under concentric waves of illumination."""
    y, x = _grid(size)
    shapes = np.zeros_like(x)
    for centre, (a, b), angle, height in (
        (-0.45 - 0.45j, (0.38, 0.2), 0.6, 0.5),
        (0.5 - 0.4j, (0.2, 0.36), 0.3, 0.35),
        (-0.4 + 0.5j, (0.25, 0.25), 0.0, 0.3),
        (0.4 + 0.45j, (0.42, 0.17), -0.7, 0.55),
    ):
        z = (x + 1j * y - centre) * np.exp(1j * angle)
        shapes[np.hypot(z.real / a, z.imag / b) < 1] = height
    return Scene(shapes, 0.22 + 0.18 * np.cos(7 * np.hypot(x, y)))


def globe(size: int = 256) -> Scene:
    """A ball with continents, lit from the top left."""
    y, x = _grid(size)
    ball = np.hypot(x, y) < 0.8
    land = np.sin(5 * x + 2 * np.sin(4 * y)) * np.cos(4 * y - np.sin(3 * x)) > 0.3
    illumination = 0.5 * np.exp(-((x + 0.4) ** 2 + (y + 0.4) ** 2) / 0.9)
    return Scene(ball * (0.25 + 0.25 * land), illumination)


def square_ring(size: int = 256, illumination: float = 0.5, waves: float = 1) -> Scene:
    """A square ring under slanted waves of illumination, which take this share of the range."""
    y, x = _grid(size)
    distance = np.maximum(abs(x), abs(y))
    wave = 0.5 + 0.5 * np.sin(waves * (3 * x + 1.5 * y)) * np.cos(waves * 2 * y)
    return Scene((1 - illumination) * ((distance > 0.35) & (distance < 0.7)), illumination * wave)


def woven(size: int = 256) -> tuple[Scene, Picture]:
    """The ellipses with three lone dots, and a texture for each region, of periods up to 8 px."""
    shapes, illumination = ellipses(size)
    y, x = np.indices((size, size))

    def waves(period: float, angle: float) -> Picture:
        return np.sin(2 * np.pi / period * (x * np.cos(angle) + y * np.sin(angle)))

    checks = np.sign(waves(8, 0.3) * waves(8, 0.3 + np.pi / 2))
    patterns = (checks, waves(4, 2.2), waves(6, 0) * waves(6, np.pi / 2), waves(7, 0.9))
    texture = np.select([shapes == height for height in np.unique(shapes)[1:]], patterns)
    for at in (0.44, 0.5, 0.56):
        shapes[np.hypot(x - round(at * size), y - size // 2) < 2.5] = 0.4
    return Scene(shapes, 0.7 * illumination + 0.05), 0.12 * texture


def solids(size: int = 64) -> Scene:
    """A volume: a ball, an ellipsoid and a box in a glow."""
    z, y, x = _grid(size, 3)
    shapes = 0.5 * (np.sqrt((x + 0.4) ** 2 + (y + 0.35) ** 2 + z**2) < 0.42)
    shapes += 0.3 * (((x - 0.45) / 0.3) ** 2 + ((y + 0.3) / 0.45) ** 2 + (z / 0.7) ** 2 < 1)
    shapes += 0.4 * ((abs(x) < 0.6) & (abs(y - 0.55) < 0.2) & (abs(z - 0.1) < 0.45))
    return Scene(shapes, 0.45 * np.exp(-((x - 0.3) ** 2 + y**2 + (z + 0.3) ** 2) / 1.5))
