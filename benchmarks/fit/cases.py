"""Noisy images with their truth: generated, from scikit-image, or from a folder."""

import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import cycle
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage
from skimage import data, util

from benchmarks.common import Array, gray, photos
from napari_elastica import Parameters
from napari_elastica.job.layout import Layout
from napari_elastica.job.sampling import sample_channels
from napari_elastica.tuning.measurements import Measurements

SIDE = 160
_PHOTOS = (
    "astronaut",
    "coffee",
    "chelsea",
    "rocket",
    "immunohistochemistry",
    "camera",
    "coins",
    "grass",
    "brick",
    "gravel",
)
_SIGMAS = (8, 15, 25, 25, 50)


@dataclass
class Case:
    """An image and its truth, in about [0, 1]."""

    image: Array
    truth: Array
    given: Parameters = field(default_factory=Parameters)

    @cached_property
    def layout(self) -> Layout:
        """Three axes are colour if the last is short, and else a volume."""
        rgb = self.image.shape[2:] == (3,)
        return Layout.of(self.image.shape, rgb, None, range(self.image.ndim - rgb), None)

    @cached_property
    def measurements(self) -> Measurements:
        """What is measured before the solve."""
        return sample_channels(self.image, self.layout)[0].measurements


def shapes(rng: Generator, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Turned boxes and ellipsoids, and smooth illumination."""
    grid = np.stack(np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij"), -1)
    drawn, illumination = np.zeros(shape), np.zeros(shape)
    for _ in range(rng.integers(2, 8)):
        turn = np.linalg.qr(rng.normal(size=(len(shape),) * 2))[0]
        own = (
            (grid - rng.uniform(-0.7, 0.7, len(shape))) @ turn / rng.uniform(0.12, 0.6, len(shape))
        )
        drawn[np.linalg.norm(own, rng.choice([2, np.inf]), axis=-1) < 1] = rng.uniform(0.2, 0.5)
    for _ in range(3):
        distance = np.linalg.norm(grid - rng.uniform(-1, 1, len(shape)), axis=-1)
        illumination += rng.uniform(-1, 1) * np.exp(-0.5 * (distance / rng.uniform(0.35, 1)) ** 2)
    return drawn, 0.45 * (illumination - illumination.min()) / np.ptp(illumination)


def specimen(rng: Generator, shape: tuple[int, ...]) -> Array:
    """Mottled nuclei, filaments and spots in some haze, as a microscope blurs them."""

    def cloud(width: float | Array) -> Array:
        values = ndimage.gaussian_filter(rng.normal(size=shape), width)
        return (values - values.mean()) / values.std()

    nuclei = (cloud(rng.uniform(6, 12)) > rng.uniform(0.6, 1.4)) * np.exp(0.25 * cloud(1.5))
    threads = sum(np.exp(-((14 * cloud(rng.uniform(4, 14, len(shape)))) ** 2)) for _ in range(3))
    spots = np.maximum(cloud(1.2) - 1.5, 0)
    body = np.clip(0.5 + cloud(25), 0, 1.5)
    a, b, c = rng.dirichlet([0.6] * 3)
    sharp = a * nuclei + body * (b * threads * np.exp(0.4 * cloud(3)) + 2 * c * spots)
    image = ndimage.gaussian_filter(sharp, rng.uniform(0.7, 2))
    image += rng.uniform(0.2, 2) * ndimage.gaussian_filter(sharp, 8)
    return 0.02 + 0.9 * image / image.max()


def drawn_case(rng: Generator, shape: tuple[int, ...] = (192, 192)) -> Case:
    """Shaded shapes with white noise. Some planes are crowded, and some edges soft."""
    drawn, illumination = shapes(rng, shape)
    if len(shape) == 2 and rng.random() < 0.5:
        quarter = (shape[0] // 2, shape[1] // 2)
        drawn = np.block([[shapes(rng, quarter)[0] for _ in range(2)] for _ in range(2)])
    truth = ndimage.gaussian_filter(drawn, rng.choice([0, 0, 0, 0.7])) + illumination
    return Case(rng.normal(truth, rng.choice([3, 8, 15, 25, 50]) / 255), truth)


def textured_case(rng: Generator, size: float) -> Case:
    """Shapes that are each covered in stripes, a weave, a grain or nothing."""
    shape = (SIDE + 4 * int(size),) * 2
    drawn, illumination = shapes(rng, shape)
    truth = drawn + illumination
    image = rng.normal(truth, rng.choice([0.005, 0.01, 0.03]))
    y, x = np.indices(shape)
    for level in np.unique(drawn):
        period = max(min(rng.uniform(0.4, 1.15), 1) * size, 2.5)
        phase = (x + 1j * y) * np.exp(1j * rng.uniform(0, np.pi)) * 2 * np.pi / period
        white = rng.normal(size=shape)
        grain = np.subtract(*(ndimage.gaussian_filter(white, k * size) for k in (0.08, 0.14)))
        waves = np.sin(phase.real), np.sin(phase.imag)
        pattern = (waves[0], np.sign(waves[0] * waves[1]), grain)[rng.integers(3)]
        amplitude = rng.uniform(0.03, 0.2) * (rng.random() < 0.85)
        image += (drawn == level) * amplitude * pattern / pattern.std()
    return Case(image, truth, Parameters(texture_size=size))


def microscope_case(rng: Generator, shape: tuple[int, ...] = (SIDE, SIDE)) -> Case:
    """A specimen with photon noise, which a camera may spread over neighbouring pixels."""
    truth, photons = specimen(rng, shape), np.exp(rng.uniform(np.log(15), np.log(400)))
    noise = (rng.poisson(truth * photons) + rng.normal(0, 0.7, shape)) / photons - truth
    spread = rng.choice([0, 0, 0, 0.75])
    return Case(truth + ndimage.gaussian_filter(noise, spread, axes=(-2, -1)), truth)


def photo_case(rng: Generator, picture: Array, colour: bool) -> Case:
    """A crop with white noise, or with a camera's: demosaiced, and compressed in colour."""
    truth = util.img_as_float(picture[..., :3]) if colour else gray(picture)
    y, x = (rng.integers(max(length - SIDE, 0) + 1) for length in truth.shape[:2])
    truth = truth[y : y + SIDE, x : x + SIDE]
    noise = rng.normal(0, rng.choice(_SIGMAS) / 255, truth.shape)
    if not colour or rng.random() < 0.85:
        return Case(truth + noise, truth)
    grain = ndimage.gaussian_filter(noise.mean(axis=2, keepdims=True), (0.65, 0.65, 0))
    noisy = truth + grain + 0.9 * ndimage.gaussian_filter(noise, (1.6, 1.6, 0))
    file = io.BytesIO()
    Image.fromarray(util.img_as_ubyte(noisy.clip(0, 1))).save(file, "JPEG", quality=97)
    return Case(np.asarray(Image.open(file)) / 255, truth)


def _real_case(image: Array, truth: Array) -> Case:
    middle = tuple(slice(max(n // 2 - SIDE, 0), n // 2 + SIDE) for n in truth.shape[:2])
    peak = float(truth.max())
    return Case(
        *(
            one[middle][..., :3] / peak if one.ndim == 3 else one[middle] / peak
            for one in (image, truth)
        )
    )


def collect(folder: Path | None, count: int, held_out: bool) -> dict[str, list[Case]]:
    """Cases by their kind. Seeds and pictures that are held out serve in no fit.

    In the folder, ``NAME_image`` and ``NAME_truth`` are a real pair. Other pictures are clean.
    """
    rng = np.random.default_rng(held_out)
    named = {} if folder is None else photos(folder, ())
    stems = [name.removesuffix("_truth") for name in named if name.endswith("_truth")]
    stems = [stem for stem in stems if f"{stem}_image" in named]
    pairs = [(named.pop(f"{stem}_image"), named.pop(f"{stem}_truth")) for stem in stems]
    pictures = [*(getattr(data, name)() for name in _PHOTOS), *named.values()]

    def share(items: list) -> list:
        return [item for k, item in enumerate(items) if (k % 3 == 2) == held_out]

    def crops(colour: bool) -> Iterator[Case]:
        suitable = [one for one in share(pictures) if one.ndim == 3 or not colour]
        return (photo_case(rng, picture, colour) for picture in cycle(suitable))

    def some(make: Callable[[], Case], share: float = 1) -> list[Case]:
        return [make() for _ in range(max(1, round(share * count)))]

    volumes = cycle((drawn_case, microscope_case))
    sizes = cycle((8, 4, 8, 16))
    cases = {
        "flat": some(lambda: drawn_case(rng)),
        "detailed": some(crops(False).__next__),
        "soft": some(lambda: microscope_case(rng)),
        "colour": some(crops(True).__next__, 0.6),
        "volume": some(lambda: next(volumes)(rng, (32, 64, 64)), 0.25),
        "texture": some(lambda: textured_case(rng, next(sizes)), 0.75),
    }
    for case in (_real_case(*pair) for pair in share(pairs)):
        shares = case.measurements.shares
        cases["colour" if case.layout.rgb else max(shares, key=shares.get)].append(case)
    return cases
