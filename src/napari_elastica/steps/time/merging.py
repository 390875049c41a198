"""Average a plane with its neighbours in time, wherever they agree with it.

As in burst photography [1]_, each neighbour is aligned with the plane and corrected for flicker.
Its weight falls as their difference exceeds the noise. An object that fires is matched in
brightness too, and flashes and onsets that the average blurs are restored.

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

from napari_elastica.models.dtypes import Flags, Floats, Real
from napari_elastica.models.planes import box, halved, repeated
from napari_elastica.steps.time import changes, motion, spikes

FRAMES = 6
"""How many frames to each side are used."""

_INSIDE = np.s_[..., motion.MARGIN : -motion.MARGIN, motion.MARGIN : -motion.MARGIN]
# Blocks are matched on the image, blurred by (1, 2, 1) / 4, with this share of its reconstruction.
_MATCHED = 0.2
# The share of the noise's variance that is left in the image on which blocks are matched.
_LEFT = (6 / 16) ** 2 * (1 - 0.8 * _MATCHED) ** 2
# Binning lowers the noise but not flicker, which must not look like motion, so allow more there.
_LENIENT = 1.3
# The window's side, at half size, in which the frames' noise is tested for independence.
_FRESH_SIDE = 25
# A plane's own weight where it has no measurement: it keeps its value only if no neighbour has one.
_UNKNOWN = 0.01
# In the search for a step in time, each neighbour counts this share of the nearer one. A neighbour
# whose weight is below 1 / ``_SMEARING`` counts less, since it hardly smears the step.
_TAPER, _SMEARING = 0.55, 3.0


@dataclass(frozen=True)
class Plane:
    """One plane of a frame, ready to be compared with others."""

    padded: Floats
    """The image's channels, then the reconstruction's. If some pixels are excluded, a last layer
    holds the mask of the included ones."""
    channels: int
    guides: tuple[Floats, Floats]
    """The padded picture on which blocks are matched, at full size and at half."""
    variance: Floats
    """The noise's variance, at half size."""

    @classmethod
    def of(cls, image: Floats, guess: Floats, variance: Floats, known: Flags) -> Self:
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
        return flat.reshape(self.padded.shape)[_INSIDE], motion.warp_halved(self.variance, shifts)


class Merged(NamedTuple):
    """A plane's average over time."""

    image: Floats
    guess: Floats
    """The same average of the reconstructions."""
    share: Floats
    """The share of the noise's variance that is left in ``image``."""
    events: Floats
    """The flashes and onsets that the average in ``image`` has lost."""


class _Sums:
    """Sums over a plane's neighbours. The plane itself has weight 1 at the pixels that count."""

    def __init__(self, centre: Plane, powers: Floats) -> None:
        self.centre, self.powers, self.count = centre, powers, 0
        self.layers = np.ascontiguousarray(centre.layers)
        self.differences = np.zeros_like(self.layers[: 2 * centre.channels])
        self.weights, self.squared_weights = np.ones((2, *self.layers.shape[1:]), Real)
        self.known = _known(self.layers, centre.channels)
        for known in self.known:
            self.weights[known == 0], self.squared_weights[known == 0] = _UNKNOWN, _UNKNOWN**2
        self.background = spikes.background(self.layers[centre.channels], centre.variance)
        self.with_spikes = np.zeros_like(self.layers[: centre.channels])
        # The remaining sums are at half size.
        self.unweighted = np.zeros((centre.channels, *centre.variance.shape), Real)
        self.sides = np.zeros((2, *self.unweighted.shape), Real)
        self.tapers: tuple[list[float], list[float]] = [], []
        self.variances, self.jumps, self.spread = np.zeros((3, *centre.variance.shape), Real)

    def add(self, other: Plane, shifts: Floats, before: Plane, side: int) -> None:
        """Add the next neighbour of the past (``side`` 0) or of the future (1).

        ``before`` is the plane that is one frame nearer to the centre.
        """
        n, powers, shape = self.centre.channels, self.powers, self.weights.shape
        moved, its_variance = other.moved(shifts)
        variance, its_known = its_variance + self.centre.variance, _known(moved, n)
        compared = difference = moved[: 2 * n] - self.layers[: 2 * n]
        for known in (*self.known, *its_known):
            compared = compared * known
        flicker = changes.flicker(compared[:n], variance, powers)
        for layers in (difference,) if compared is difference else (difference, compared):
            layers.reshape(2, n, *shape)[...] -= flicker
        small, energy = halved(compared[:n]), halved(compared * compared) / variance
        of_blocks = box(motion.roughness(shifts), 3)  # it holds around each block's centre
        roughness = repeated(of_blocks, motion.STEP // 2, variance.shape, motion.STEP // 4)
        agreement = changes.agreement(energy, small, roughness, variance, powers)
        weight = repeated(agreement, 2, shape)
        for known in its_known:
            weight *= known
        self.with_spikes += compared[:n] * weight
        # The sum of two frames is independent of the noise in their difference.
        heights = (moved[n] + self.layers[n]) / 2 - self.background
        for known in (*self.known, *its_known):
            heights *= known
        objects = spikes.Objects(heights, variance, powers)
        if (region := objects.changed(compared[:n])).any():
            difference.reshape(2, n, *shape)[...] -= objects.change(compared[:n], region)
        difference *= weight
        self.count += 1
        self.differences += difference
        self.weights += weight
        self.squared_weights += weight * weight
        self.unweighted += small
        taper = _TAPER ** len(self.tapers[side])
        self.tapers[side].append(taper)
        self.sides[side] += small * (Real(taper) * np.minimum(agreement * Real(_SMEARING), 1))
        self.variances += its_variance
        jump = other.layers[0, ::2, ::2] - before.layers[0, ::2, ::2]
        self.jumps += np.minimum(jump * jump / (variance * powers[0, 0]), 16)
        self.spread += np.minimum(energy[0] / powers[0, 0], 16)

    def merged(self) -> Merged:
        """The weighted average of the plane and the neighbours that were added."""
        n, count = self.centre.channels, max(self.count, 1)
        step, share = self.differences / self.weights, self.squared_weights / self.weights**2
        mean, lost = self.layers[: 2 * n] + step, -step
        for known in self.known:
            lost *= known
        events = changes.restored(lost[:n], lost[n:], self._scores(lost[:n], share), self.powers)
        left = share * repeated(self.centre.variance, 2, share.shape) * self.powers[0, 0]
        heights = spikes.sharpened(mean[n] - self.background, mean[0] - mean[n], left)
        for known in self.known:
            heights *= known
        others = np.maximum(self.weights - 1, 1)
        variance = self.centre.variance + self.variances / count / halved(others)
        objects = spikes.Objects(heights, variance, self.powers)
        region = objects.changed(self.with_spikes / others)
        events += objects.change(lost[:n] - events, region)
        share /= repeated(_fresh_share(self.jumps / count, self.spread / count), 2, share.shape)
        return Merged(mean[:n], mean[n:], np.minimum(share, 1), events)

    def _scores(self, lost: Floats, share: Floats) -> Floats:
        """The three differences that ``changes.restored`` takes, each divided by its noise."""
        count, variance = Real(max(self.count, 1)), self.centre.variance
        others, scores = self.variances / count, np.zeros((3, *self.unweighted.shape), Real)
        left = 1 + share - 2 / np.maximum(self.weights, 1)
        scores[0] = halved(lost) / np.sqrt(halved(left.clip(1e-4)) * variance)
        scores[1] = self.unweighted / count / np.sqrt(variance + others / count)
        if all(self.tapers):
            past, future = (self.sides[k] / Real(sum(self.tapers[k])) for k in range(2))
            both = sum(np.square(taper).sum() / sum(taper) ** 2 for taper in self.tapers)
            scores[2] = (future - past) / np.sqrt(others * Real(both))
        return scores


def merge(planes: Sequence[Plane], at: int, powers: Floats) -> Generator[None, None, Merged]:
    """Merge ``planes[at]`` with up to ``FRAMES`` planes on each side, yielding after each.

    ``powers`` describes the noise, as in ``changes``.
    """
    centre, sums = planes[at], _Sums(planes[at], powers)
    noises = [_block_noise(centre, level) * powers[level + 1, 0, 0, 0] for level in range(2)]
    for way, side in enumerate((planes[at::-1], planes[at:])):
        tracker = motion.Tracker(centre.guides, noises)
        for before, other in pairwise(side[: FRAMES + 1]):
            sums.add(other, tracker.follow(other.guides), before, way)
            yield
    return sums.merged()


def _known(layers: Floats, channels: int) -> list[Floats]:
    """A list that holds the mask of included pixels, or is empty if all are included.

    A pixel fades out as the alignment mixes a hundredth of an excluded one into it.
    """
    return [(2 - 200 * abs(layer - 1)).clip(0, 1) for layer in layers[2 * channels :]]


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
    return around[centres] * Real(2 * _LEFT * (_LENIENT / 4) ** level)


def _fresh_share(jumps: Floats, spread: Floats) -> Floats:
    """The share of the noise that is new in each frame: below 1 if frames repeat or are averages.

    ``jumps`` is the energy of the differences between successive frames, and ``spread`` that of
    the differences from the middle one. Independent noise makes both 1.
    """
    ratio = box(jumps, _FRESH_SIDE) / box(spread, _FRESH_SIDE).clip(0.05, 1)
    fresh = (ratio / Real(0.8)).clip(1e-3, 1)
    # Noise with the correlation r between frames averages like (1 - r) / (1 + r) as many frames.
    return fresh / (2 - fresh)
