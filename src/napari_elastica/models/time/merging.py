"""Average a plane with its neighbours in time, as far as they agree with it, place by place.

Each neighbour is moved onto the plane, freed of flicker, and weighted by how little their
difference exceeds that of noise. What the plane alone shows, beyond its noise, is put back.

References
----------
.. [1] S. W. Hasinoff et al., "Burst photography for high dynamic range and low-light imaging on
   mobile cameras", ACM Transactions on Graphics 35 (2016). It too aligns frames to one and merges
   them by their agreement before a spatial filter.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.problem import Floats
from napari_elastica.models.texture import halved
from napari_elastica.models.time import changes, motion
from napari_elastica.models.time.pictures import box, repeated

Real = np.float32

FRAMES = 7
"""How many frames to each side are used."""

_INSIDE = np.s_[..., motion.MARGIN : -motion.MARGIN, motion.MARGIN : -motion.MARGIN]
# Blocks are matched on the image, blurred by (1, 2, 1) / 4, with this share of its reconstruction.
_MATCHED = 0.2
# The share of the noise's variance that is left in that picture.
_LEFT = (6 / 16) ** 2 * (1 - 0.8 * _MATCHED) ** 2
# The side of the square, at half size, in which noise is checked for being new in each frame.
_FRESH_SIDE = 25


@dataclass(frozen=True)
class Plane:
    """One plane of a frame, ready to be compared with others."""

    padded: Floats
    """The image's channels, then the reconstruction's. If some pixels don't count, one more layer
    is 1 at those that do."""
    channels: int
    guide: Floats
    """The padded picture on which blocks are matched."""
    variance: Floats
    """That of the noise, at half size."""

    @classmethod
    def of(cls, image: Floats, guess: Floats, variance: Floats, known: NDArray[np.bool_]) -> Self:
        """From an image and its reconstruction, as finite (channels, height, width)."""
        layers = [image, guess] if known.all() else [image, guess, known[None]]
        pads = [(0, 0), (motion.MARGIN,) * 2, (motion.MARGIN,) * 2]
        padded = np.pad(np.concatenate(layers, dtype=Real), pads, "symmetric")
        guide = padded[0].copy()
        for lines in (guide, guide.T):
            lines[1:-1] = (lines[2:] + lines[:-2]) * Real(0.25) + lines[1:-1] * Real(0.5)
        guide += Real(_MATCHED) * (padded[len(image)] - guide)
        return cls(padded, len(image), guide, variance)

    @property
    def layers(self) -> Floats:
        """``padded`` without its padding."""
        return self.padded[_INSIDE]

    def moved(self, shifts: Floats) -> tuple[Floats, Floats]:
        """The layers and the variance, with each block moved back by its shift."""
        if not shifts.any():
            return self.layers, self.variance
        flat = motion.warp(self.padded.reshape(len(self.padded), -1), self.guide.shape[1], shifts)
        steps = np.rint(shifts / 2) @ np.array([self.variance.shape[1], 1], Real)
        places = np.arange(self.variance.size).reshape(self.variance.shape)
        places += _at_half_size(steps, places.shape).astype(places.dtype)
        return flat.reshape(self.padded.shape)[_INSIDE], self.variance.take(places, mode="clip")


class Merged(NamedTuple):
    """A plane's average over time."""

    image: Floats
    guess: Floats
    """The same average of the reconstructions."""
    share: Floats
    """The share of the noise's variance that is left in ``image``."""
    events: Floats
    """What the plane has beyond ``image`` and its own noise."""


def merge(planes: Sequence[Plane], at: int, powers: Floats) -> Generator[None, None, Merged]:
    """Merge ``planes[at]`` with up to ``FRAMES`` planes on each side, yielding after each.

    ``powers`` describes the noise, as in ``changes``.
    """
    own, n = planes[at], planes[at].channels
    layers, shape = np.ascontiguousarray(own.layers), own.layers.shape[1:]
    centres = np.ix_(*(motion.block_centres(length) // 2 for length in shape))
    around = np.maximum(box(own.variance, motion.STEP), own.variance / motion.STEP**2)
    noise = around[centres] * Real(2 * _LEFT * powers[1, 0, 0, 0])
    total, weights, squares = np.zeros_like(layers[: 2 * n]), *np.ones((2, *shape), Real)
    jumps, spread = np.zeros((2, *own.variance.shape), Real)
    sides = planes[at::-1][: FRAMES + 1], planes[at:][: FRAMES + 1]
    for side in sides:
        tracker = motion.Tracker(own.guide, noise)
        for before, other in zip(side, side[1:], strict=False):
            shifts = tracker.follow(other.guide)
            moved, variance = other.moved(shifts)
            variance = variance + own.variance
            difference = moved[: 2 * n] - layers[: 2 * n]
            flags = [abs(one - 1) < 0.01 for one in (*layers[2 * n :], *moved[2 * n :])]
            for known in flags:
                difference *= known
            difference.reshape(2, n, *shape)[...] -= changes.flicker(
                difference[:n], variance, powers
            )
            energy = halved(difference * difference) / variance
            roughness = _at_half_size(box(motion.roughness(shifts), 3), variance.shape)
            weight = changes.agreement(energy, difference[:n], roughness, variance, powers)
            weight = repeated(weight, 2, shape)
            for known in flags:
                weight *= known
            difference *= weight
            total += difference
            weights += weight
            squares += weight * weight
            jump = other.layers[0, ::2, ::2] - before.layers[0, ::2, ::2]
            jumps += np.minimum(jump * jump / (variance * powers[0, 0]), 16)
            spread += np.minimum(energy[0] / powers[0, 0], 16)
            yield
    total /= weights
    share = squares / weights**2
    variance = halved((1 + share - 2 / weights).clip(1e-4)) * own.variance
    events = changes.events(-total[:n], variance, powers)
    count = max(sum(map(len, sides)) - 2, 1)
    share /= repeated(_fresh_share(jumps / count, spread / count), 2, shape)
    mean = layers[: 2 * n] + total
    return Merged(mean[:n], mean[n:], np.minimum(share, 1), events)


def _fresh_share(jumps: Floats, spread: Floats) -> Floats:
    """The share of the noise that is new in each frame: below 1 if frames repeat or are averages.

    ``jumps`` is the energy of the differences between successive frames, and ``spread`` that of
    the differences from the middle one. Independent noise makes both 1.
    """
    ratio = box(jumps, _FRESH_SIDE) / box(spread, _FRESH_SIDE).clip(0.05, 1)
    share: Floats = (ratio / Real(0.8)).clip(1e-3, 1)
    return share


def _at_half_size(blocks: Floats, shape: Sequence[int]) -> Floats:
    """Spread a value for each block over the pixels around the block's centre."""
    return repeated(blocks, motion.STEP // 2, shape, motion.STEP // 4)
