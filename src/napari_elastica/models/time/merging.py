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
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.problem import Floats
from napari_elastica.models.texture import halved
from napari_elastica.models.time import changes, motion
from napari_elastica.models.time.pictures import box, repeated

Real = np.float32

FRAMES = 6
"""How many frames to each side are used."""

_INSIDE = np.s_[..., motion.MARGIN : -motion.MARGIN, motion.MARGIN : -motion.MARGIN]
# Blocks are matched on the image, blurred by (1, 2, 1) / 4, with this share of its reconstruction.
_MATCHED = 0.2
# The share of the noise's variance that is left in that picture.
_LEFT = (6 / 16) ** 2 * (1 - 0.8 * _MATCHED) ** 2
# At half size, changes of brightness count for more beside the noise, and must not pass for motion.
_LENIENT = 1.3
# The side of the square, at half size, in which noise is checked for being new in each frame.
_FRESH_SIDE = 25


@dataclass(frozen=True)
class Plane:
    """One plane of a frame, ready to be compared with others."""

    padded: Floats
    """The image's channels, then the reconstruction's. If some pixels don't count, one more layer
    is 1 at those that do."""
    channels: int
    guides: tuple[Floats, Floats]
    """The padded picture on which blocks are matched, at full size and at half."""
    variance: Floats
    """That of the noise, at half size."""

    @classmethod
    def of(cls, image: Floats, guess: Floats, variance: Floats, known: NDArray[np.bool_]) -> Self:
        """From an image and its reconstruction, as finite (channels, height, width)."""
        layers = [image, guess] if known.all() else [image, guess, known[None]]
        guides = _guide(image[0], guess[0]), _guide(halved(image[0]), halved(guess[0]))
        return cls(_padded(np.concatenate(layers, dtype=Real)), len(image), guides, variance)

    @property
    def layers(self) -> Floats:
        """``padded`` without its padding."""
        return self.padded[_INSIDE]

    def moved(self, shifts: Floats) -> tuple[Floats, Floats]:
        """The layers and the variance, with each block moved back by its shift."""
        if not shifts.any():
            return self.layers, self.variance
        flat = motion.warp(self.padded.reshape(len(self.padded), -1), self.padded.shape[2], shifts)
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


class _Sums:
    """Sums over a plane's neighbours. The plane itself has weight 1."""

    def __init__(self, own: Plane, powers: Floats) -> None:
        self.own, self.powers, self.count = own, powers, 0
        self.layers = np.ascontiguousarray(own.layers)
        self.differences = np.zeros_like(self.layers[: 2 * own.channels])
        self.weights, self.squared_weights = np.ones((2, *self.layers.shape[1:]), Real)
        # These are at half size.
        self.unweighted = np.zeros((own.channels, *own.variance.shape), Real)
        self.variances, self.jumps, self.spread = np.zeros((3, *own.variance.shape), Real)

    def add(self, other: Plane, shifts: Floats, before: Plane) -> None:
        """Add a neighbour. ``before`` is the plane next to it, on the way from this one."""
        n, powers, shape = self.own.channels, self.powers, self.weights.shape
        moved, its_variance = other.moved(shifts)
        variance = its_variance + self.own.variance
        difference = moved[: 2 * n] - self.layers[: 2 * n]
        flags = [abs(one - 1) < 0.01 for one in (*self.layers[2 * n :], *moved[2 * n :])]
        for known in flags:
            difference *= known
        difference.reshape(2, n, *shape)[...] -= changes.flicker(difference[:n], variance, powers)
        small, energy = halved(difference[:n]), halved(difference * difference) / variance
        roughness = _at_half_size(box(motion.roughness(shifts), 3), variance.shape)
        weight = repeated(changes.agreement(energy, small, roughness, variance, powers), 2, shape)
        for known in flags:
            weight *= known
        difference *= weight
        self.count += 1
        self.differences += difference
        self.weights += weight
        self.squared_weights += weight * weight
        self.unweighted += small
        self.variances += its_variance
        jump = other.layers[0, ::2, ::2] - before.layers[0, ::2, ::2]
        self.jumps += np.minimum(jump * jump / (variance * powers[0, 0]), 16)
        self.spread += np.minimum(energy[0] / powers[0, 0], 16)

    def merged(self) -> Merged:
        """The average."""
        n, count, own = self.own.channels, max(self.count, 1), self.own.variance
        step, share = self.differences / self.weights, self.squared_weights / self.weights**2
        variance = halved((1 + share - 2 / self.weights).clip(1e-4)) * own
        unweighted = self.unweighted / Real(count), own + self.variances / Real(count**2)
        events = changes.events(-step[:n], variance, *unweighted, self.powers)
        share /= repeated(_fresh_share(self.jumps / count, self.spread / count), 2, share.shape)
        mean = self.layers[: 2 * n] + step
        return Merged(mean[:n], mean[n:], np.minimum(share, 1), events)


def merge(planes: Sequence[Plane], at: int, powers: Floats) -> Generator[None, None, Merged]:
    """Merge ``planes[at]`` with up to ``FRAMES`` planes on each side, yielding after each.

    ``powers`` describes the noise, as in ``changes``.
    """
    own, sums = planes[at], _Sums(planes[at], powers)
    noises = [_block_noise(own, level) * powers[level + 1, 0, 0, 0] for level in range(2)]
    for side in (planes[at::-1], planes[at:]):
        tracker = motion.Tracker(own.guides, noises)
        for before, other in pairwise(side[: FRAMES + 1]):
            sums.add(other, tracker.follow(other.guides), before)
            yield
    return sums.merged()


def _padded(planes: Floats) -> Floats:
    return np.pad(planes, [(0, 0)] * (planes.ndim - 2) + [(motion.MARGIN,) * 2] * 2, "symmetric")


def _guide(image: Floats, guess: Floats) -> Floats:
    """The padded picture on which blocks are matched."""
    guide = _padded(image)
    for lines in (guide, guide.T):
        lines[1:-1] = (lines[2:] + lines[:-2]) * Real(0.25) + lines[1:-1] * Real(0.5)
    guide += Real(_MATCHED) * (_padded(guess) - guide)
    return guide


def _block_noise(plane: Plane, level: int) -> Floats:
    """For each block of a guide, the mean squared difference that white noise gives."""
    lengths = (length - 2 * motion.MARGIN for length in plane.guides[level].shape)
    centres = np.ix_(*(motion.block_centres(length) >> (1 - level) for length in lengths))
    around = np.maximum(box(plane.variance, motion.STEP << level), plane.variance / 256)
    noise: Floats = around[centres] * Real(2 * _LEFT * (_LENIENT / 4) ** level)
    return noise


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
