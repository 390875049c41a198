"""Estimate a denoiser's error without a clean image, in order to choose how to smooth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.filling import fill_missing
from napari_elastica.models.spectrum import SIDE, resampled
from napari_elastica.models.thresholds import TINY
from napari_elastica.tuning.noise import Noise

# The side of a patch, and how many patches a trial takes: together, a tenth of a 512² image.
_PATCH, _TRIED = 64, 6
# This many pixels on each side of the seam between two patches are not scored. The box that
# measures a pixel's brightness stays within them.
_SEAM = 3
# The blurs that are tried, in pixels: from one that does nothing to one that leaves only shapes.
_WIDTHS = np.geomspace(0.2, 4, 27)
# A blur whose error is higher by this share gets 1/e of the weight, which keeps the choice stable.
_TIE = 0.02
ADDED = 0.5
"""The noise that a trial adds, relative to the image's own."""


def _cut(planes: Sequence[Floats]) -> Floats:
    """Cover planes of one shape with small patches, and drop those that are mostly missing."""

    def starts(length: int) -> NDArray[np.intp]:
        return np.linspace(0, max(0, length - _PATCH), -(-length // _PATCH)).astype(int)

    anywhere = np.isfinite(planes).any(axis=0)
    if anywhere.any() and not anywhere.all():
        (box,) = ndimage.find_objects(anywhere.view(np.uint8))
        planes = [plane[box] for plane in planes]
    corners = product(planes, *map(starts, planes[0].shape))
    patches = np.stack([plane[y : y + _PATCH, x : x + _PATCH] for plane, y, x in corners])
    if np.isfinite(patches).all():
        return patches
    known = np.isfinite(patches).mean(axis=(1, 2))
    patches = patches[2 * known >= known.max()]
    return np.stack([fill_missing(patch, np.isnan(patch)) for patch in patches])


class Patches:
    """Patches of planes whose noise is known, with the power of their cosine transform."""

    def __init__(self, planes: Sequence[Floats], noise: Noise) -> None:
        self.pixels, self._level = _cut(planes), noise.level
        self._power = np.mean(fft.dctn(self.pixels, axes=(1, 2), norm="ortho") ** 2, axis=0)
        self._shape = _shape(noise, self._power.shape) ** 2
        some = self.pixels[:, ::SIDE, ::SIDE]
        self._mean_factor = float(np.mean(replace(noise, level=1).at(some) ** 2))

    def best_blur(self, level: float, floor: float) -> float:
        """The width of the Gaussian filter with the least error, by Stein's estimate (SURE) [1]_.

        The error is that for white noise of this level, which the recipes are fitted for. The
        floor, and any excess over the measured level, count as extra noise that the patches do not
        contain.

        References
        ----------
        .. [1] C. M. Stein, "Estimation of the Mean of a Multivariate Normal Distribution", The
           Annals of Statistics 9(6), 1981.
        """
        held = min(level, self._level) ** 2
        white = held * self._mean_factor
        signal = self._power.astype(float) - white * self._shape
        frequencies = (np.pi * np.arange(n) / n for n in signal.shape)
        down, across = (np.exp(-(np.outer(_WIDTHS, along) ** 2) / 2) for along in frequencies)
        # The sum of (1 - gain)² signal + gain² noise, where the gain is a product of two factors.
        kept = ((down @ signal) * across).sum(axis=1)
        passed = (down**2 @ (signal + white + level**2 - held + floor**2)) * across**2
        risks = signal.sum() - 2 * kept + passed.sum(axis=1)
        weights = np.exp(-(risks - risks.min()) / (_TIE * abs(risks.min()) + TINY))
        return float(np.exp(np.average(np.log(_WIDTHS), weights=weights)))


@dataclass(frozen=True)
class Trial:
    """A strip of patches with noise added, on which a denoiser's error can be estimated.

    This is Recorrupted-to-Recorrupted [1]_. The same noise is added to the input and, rescaled,
    subtracted from the target, which makes the noise in the two independent. The squared distance
    from the target is then the true error, up to a constant.

    References
    ----------
    .. [1] T. Pang, H. Zheng, Y. Quan and H. Ji, "Recorrupted-to-Recorrupted: Unsupervised Deep
       Learning for Image Denoising", CVPR 2021.
    """

    image: Floats
    target: Floats
    weights: Floats
    noise: Floats
    """The standard deviation at each pixel of ``image``."""

    @classmethod
    def of(cls, patches: Floats, noise: Noise, floor: float) -> Self:
        """Sample the patches by importance: busy ones are drawn more often and weighted less."""
        coarse = patches[:, ::2, ::2]
        steps = (np.diff(coarse, axis=a, prepend=coarse.take([0], a)) for a in (1, 2))
        busyness = np.sqrt(sum(step.var(axis=(1, 2)) for step in steps) + floor**2)
        order = np.argsort(busyness)
        count = min(len(patches), _TRIED)
        marks = (np.arange(count) + 1 / 2) / count * busyness.sum()
        chosen = order[np.searchsorted(np.cumsum(busyness[order]), marks)]
        strip, width = np.hstack(list(patches[chosen])), patches.shape[2]
        x = np.arange(strip.shape[1]) % width
        inside = np.minimum(x, width - 1 - x) >= min(_SEAM, (width - 1) // 2)
        weights = inside * np.repeat(1 / busyness[chosen], width)

        # Take the sign from the image's skewness, so that an inverted image gives the same result.
        centred = strip - strip.mean()
        sign = np.float32(np.copysign(1, np.mean(centred**2 * centred)))
        rng = np.random.default_rng(0)
        shaped, white = sign * rng.standard_normal((2, *strip.shape), np.float32)
        if noise.spectrum:
            shaped = fft.idctn(shaped * _shape(noise, strip.shape), norm="ortho")
        sigma = noise.at(box_mean(strip, 2 * _SEAM - 1))
        image = strip + ADDED * sigma * shaped + np.float32(floor) * white
        target = strip - sigma * shaped / ADDED
        total = np.sqrt((1 + ADDED**2) * sigma**2 + np.float32(floor) ** 2)
        return cls(image, target, (weights / weights.sum() / len(strip)).astype(np.float32), total)

    def risk(self, denoised: Floats) -> float:
        """The squared error of a denoised ``image`` up to a constant, in noise variances."""
        error = denoised - self.target
        return float(np.sum(self.weights * error**2) / np.sum(self.weights * self.noise**2))


def _shape(noise: Noise, shape: Sequence[int]) -> Floats:
    return resampled(noise.spectrum[0], shape) if noise.spectrum else np.ones(shape, np.float32)
