"""Estimate the gain from the contrast of the specimen's peaks, which no offset affects."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import ndimage, special

from napari_elastica.flatfield.offset_from_noise import Guess
from napari_elastica.flatfield.shared_background import Planes
from napari_elastica.models.quantiles import sampled_quantiles

Samples = NDArray[np.float64]

_LEAST_PEAKS = 30
_MOST_PEAKS = 120
_DEGREES = (2, 4, 6)
_DIMMEST = 0.05
# A more flexible gain must predict held-out fields better with this confidence, by Student's test.
_SURE = 0.99


@dataclass(frozen=True)
class Peaks:
    """The peaks of the fields above their shared background. Peak height scales with the gain."""

    fields: NDArray[np.intp]
    places: tuple[NDArray[np.intp], NDArray[np.intp]]
    logs: Samples
    """The logarithms of the heights."""
    weights: Samples

    @classmethod
    def of(cls, excess: Planes, gain: Planes, noise: float, doubt: float) -> Self | None:
        """Find and weight the peaks, given a guess of the gain. None if there are too few.

        ``doubt`` is how far a field may differ from the background for other reasons, such as stray
        light.
        """
        # Noise raises a maximum, more so where the illumination is dim. So smooth first, and
        # subtract the bias that remains.
        heights = abs(ndimage.uniform_filter(np.nan_to_num(excess), 3, axes=(1, 2)))
        heights -= (0.5 * noise * np.sqrt(gain)).astype(np.float32)
        even = heights / gain.astype(np.float32)
        least = 3 * noise / np.sqrt(sampled_quantiles(gain, 0.05)[0])
        tops = np.quantile(even[:, ::2, ::2], 0.99, axis=(1, 2), keepdims=True)
        is_peak = (even > np.maximum(0.25 * tops, least)) & (even == _nearby_maximum(even))
        # Near the image's edge, a maximum has fewer neighbours to beat.
        is_peak[:, :2] = is_peak[:, -2:] = is_peak[:, :, :2] = is_peak[:, :, -2:] = False
        places = [np.flatnonzero(flags) for flags in is_peak]
        places = [at[:: 1 + len(at) // _MOST_PEAKS] for at in places]
        used = [(k, at) for k, at in enumerate(places) if len(at) >= 3]
        if len(used) < 3 or sum(len(at) for _, at in used) < _LEAST_PEAKS:
            return None
        logs, weights = [], []
        for k, at in used:
            logs.append(np.log(heights[k].ravel()[at], dtype=float))
            off = logs[-1] - np.log(gain.ravel()[at])
            off = abs(off - np.median(off))
            # A few peaks say little of their own scatter, so they are assumed to have some.
            variance = (1.5 * np.median(off)) ** 2 + 0.1 / len(at) + 0.05**2
            weights.append(1 / (variance + off**2 / 4 + (doubt / np.exp(np.median(logs[-1]))) ** 2))
        fields = np.repeat(np.arange(len(used)), [len(at) for _, at in used])
        y, x = np.unravel_index(np.concatenate([at for _, at in used]), gain.shape)
        return cls(fields, (y, x), np.concatenate(logs), np.concatenate(weights))

    def best_gain(
        self, background: Planes, offset: Guess | None, noise: float, worth: float
    ) -> Planes:
        """Choose the background minus a constant, or a polynomial or its exponential; mean 1.

        ``worth`` is what a field counts for. It is below 1 if the same cells stay for many fields.
        """
        is_uneven = background.min() > 0 and np.ptp(background) > noise
        gain = np.ones_like(background)
        if is_uneven:
            gain = self._less_offset(background, offset, worth)
        if worth < 1:  # a polynomial would follow those cells, and no field could be held out
            return np.asarray(gain / gain.mean())
        losses = self._losses(self.logs - np.log(gain[self.places]))
        fits = [
            self._fit(terms, log) for terms in _families(background.shape) for log in (False, True)
        ]
        other, held_out = min(fits, key=lambda fit: fit[1].sum())
        better = (losses - held_out) / np.sqrt(losses + held_out + 1e-9)
        degrees = len(better) - 1
        if better.mean() > special.stdtrit(degrees, _SURE) * better.std() / np.sqrt(degrees):
            gain = other
        return np.asarray(gain / gain.mean())

    def _less_offset(self, background: Planes, guess: Guess | None, worth: float) -> Planes:
        """Subtract the most likely constant offset, given the peaks and any guess."""
        darkest = background.min()
        offsets = darkest - np.geomspace(darkest, min(0.1 * np.ptp(background), darkest), 240)
        losses = self._losses(self.logs - np.log(background[self.places] - offsets[:, np.newaxis]))
        # Peaks of one object are not independent, so they count for less.
        total = worth * losses.sum(axis=1) / 4
        if guess is not None:
            # Student's distribution, whose long tails allow for an older, noisier camera.
            total += 4 * np.log1p(((offsets - guess.value) / guess.error) ** 2 / 3)
        return np.asarray(background - offsets[np.argmin(total)])

    def _fit(self, terms: Planes, is_log: bool) -> tuple[Planes, Samples]:
        """Fit the terms to the gain or its logarithm. Also returns each field's held-out loss."""
        at_peaks = terms[:, *self.places].astype(float)
        coefficients, gain = np.zeros(len(terms)), np.ones(len(self.logs))
        for _ in range(1 if is_log else 3):  # Gauss-Newton steps
            table = self._centred(np.vstack([at_peaks / gain, self.logs - np.log(gain)]))
            rows = np.split((table * np.sqrt(self.weights)).T, self._starts[1:])
            grams = np.array([of_field.T @ of_field for of_field in rows])
            total = grams.sum(axis=0) + np.eye(len(table))
            systems = np.concatenate([total - grams, total[np.newaxis]])
            *others, step = np.linalg.solve(systems[:, :-1, :-1], systems[:, :-1, -1:])[..., 0]
            coefficients += step
            gain = np.maximum(1 + coefficients @ at_peaks, _DIMMEST)
        misses = np.column_stack([others, -np.ones(len(grams))])
        surface = np.tensordot(coefficients.astype(terms.dtype), terms, 1)
        surface = np.exp(np.clip(surface, -3, 3)) if is_log else np.maximum(1 + surface, _DIMMEST)
        return surface, np.einsum("ka,kab,kb->k", misses, grams, misses)

    @cached_property
    def _starts(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.diff(self.fields, prepend=-1))

    def _centred(self, values: Samples) -> Samples:
        """Subtract each field's mean, since its own brightness is unknown."""
        sums, counts = (
            np.add.reduceat(a, self._starts, -1) for a in (self.weights * values, self.weights)
        )
        return np.asarray(values - (sums / counts)[..., self.fields])

    def _losses(self, left: Samples) -> Samples:
        return np.add.reduceat(self.weights * self._centred(left) ** 2, self._starts, -1)


def _families(shape: tuple[int, ...]) -> Iterator[Planes]:
    """Yield bases of growing size: a round vignette, and then polynomials of rising degree."""
    y, x = np.meshgrid(*(np.linspace(-n, n, n) / max(shape) for n in shape), indexing="ij")
    yield np.stack([y, x, y * y + x * x - np.mean(y * y + x * x)])
    for degree in _DEGREES:
        down, across = (legendre.legvander(np.linspace(-1, 1, n), degree).T for n in shape)
        i, j = np.nonzero(np.add.outer(range(degree + 1), range(degree + 1)) <= degree)
        yield down[i[1:], :, np.newaxis] * across[j[1:], np.newaxis]


def _nearby_maximum(planes: Planes) -> Planes:
    """The maximum over the 5 × 5 bins around each bin."""
    for axis in (1, 2):
        along = np.moveaxis(planes, axis, 0)
        most = along.copy(order="K")
        for step in (1, 2):
            np.maximum(most[step:], along[:-step], out=most[step:])
            np.maximum(most[:-step], along[step:], out=most[:-step])
        planes = np.moveaxis(most, 0, axis)
    return planes
