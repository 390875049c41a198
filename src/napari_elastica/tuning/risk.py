"""Let an image choose how it is smoothed, by estimates of the error that need no clean image."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.filling import fill_missing
from napari_elastica.models.problem import Floats
from napari_elastica.models.spectrum import SIDE, resampled
from napari_elastica.tuning.evidence import TINY
from napari_elastica.tuning.noise import Noise

# The side of a patch, and how many patches a trial takes: together, a tenth of a 512² image.
_PATCH, _TRIED = 64, 6
# So many pixels beside the joint of two patches are not scored, and the box in which a pixel's
# brightness is read stays within them.
_JOINT = 3
# The blurs that are tried, in pixels: from one that does nothing to one that leaves only shapes.
_WIDTHS = np.geomspace(0.2, 4, 27)
# Blurs whose errors differ by this share are averaged as e to 1, so that the choice is steady.
_TIE = 0.02
ADDED = 0.5
"""The noise that a trial adds, against the image's own."""


def _cut(planes: Sequence[Floats]) -> Floats:
    """Small patches that cover planes of one shape, less those that are mostly missing."""

    def starts(length: int) -> NDArray[np.intp]:
        return np.linspace(0, max(0, length - _PATCH), -(-length // _PATCH)).astype(int)

    anywhere = np.isfinite(planes).any(axis=0)
    if anywhere.any() and not anywhere.all():
        (box,) = ndimage.find_objects(anywhere.view(np.uint8))
        planes = [plane[box] for plane in planes]
    down, across = map(starts, planes[0].shape)
    patches = np.stack(
        [plane[y : y + _PATCH, x : x + _PATCH] for plane in planes for y in down for x in across]
    )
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
        """The width of the Gaussian that would leave the least error, by Stein's estimate.

        That is for white noise of this level, which the recipes are made for. The floor, and any
        level above the measured one, count as further noise that the patches do not hold yet.
        """
        held = min(level, self._level) ** 2
        white = held * self._mean_factor
        signal = self._power.astype(float) - white * self._shape
        down, across = (
            np.exp(-(np.outer(_WIDTHS, np.pi * np.arange(n) / n) ** 2) / 2) for n in signal.shape
        )
        # The sum of (1 - gain)² signal + gain² noise, where the gain is a product of two factors.
        kept = ((down @ signal) * across).sum(axis=1)
        passed = (down**2 @ (signal + white + level**2 - held + floor**2)) * across**2
        risks = signal.sum() - 2 * kept + passed.sum(axis=1)
        weights = np.exp(-(risks - risks.min()) / (_TIE * abs(risks.min()) + TINY))
        return float(np.exp(np.average(np.log(_WIDTHS), weights=weights)))


@dataclass(frozen=True)
class Trial:
    """A strip of patches with noise added, on which a denoiser's error can be estimated.

    Noise that is added to the input and, scaled, taken from the target leaves the two with
    independent noise. The distance from the target is then the error, up to a constant.
    """

    image: Floats
    target: Floats
    weights: Floats
    noise: Floats
    """The standard deviation at each pixel of ``image``."""

    @classmethod
    def of(cls, patches: Floats, noise: Noise, floor: float) -> Self:
        """Choose from the patches, the busy ones more often and with less weight."""
        coarse = patches[:, ::2, ::2]
        steps = (np.diff(coarse, axis=a, prepend=coarse.take([0], a)) for a in (1, 2))
        busyness = np.sqrt(sum(step.var(axis=(1, 2)) for step in steps) + floor**2)
        order = np.argsort(busyness)
        count = min(len(patches), _TRIED)
        marks = (np.arange(count) + 1 / 2) / count * busyness.sum()
        chosen = order[np.searchsorted(np.cumsum(busyness[order]), marks)]
        strip, width = np.hstack(list(patches[chosen])), patches.shape[2]
        x = np.arange(strip.shape[1]) % width
        inside = np.minimum(x, width - 1 - x) >= min(_JOINT, (width - 1) // 2)
        weights = inside * np.repeat(1 / busyness[chosen], width)

        # The sign follows the picture's, so that its negative comes out the same.
        centred = strip - strip.mean()
        sign = np.float32(np.copysign(1, np.mean(centred**2 * centred)))
        like, white = sign * np.random.default_rng(0).standard_normal((2, *strip.shape), np.float32)
        if noise.spectrum:
            like = fft.idctn(like * _shape(noise, strip.shape), norm="ortho")
        own = noise.at(box_mean(strip, 2 * _JOINT - 1))
        return cls(
            strip + ADDED * own * like + np.float32(floor) * white,
            strip - own * like / ADDED,
            (weights / weights.sum() / len(strip)).astype(np.float32),
            np.sqrt((1 + ADDED**2) * own**2 + np.float32(floor) ** 2),
        )

    def risk(self, denoised: Floats) -> float:
        """The squared error of a denoised ``image`` up to a constant, in noise variances."""
        error = denoised - self.target
        return float(np.sum(self.weights * error**2) / np.sum(self.weights * self.noise**2))


def _shape(noise: Noise, shape: Sequence[int]) -> Floats:
    return resampled(noise.spectrum[0], shape) if noise.spectrum else np.ones(shape, np.float32)
