"""Find the spots of a frame as peaks of a difference of Gaussians, and measure them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, spatial

from napari_elastica.models.defects import lone_peaks
from napari_elastica.models.dtypes import Flags, Floats
from napari_elastica.models.filters import blurred, box_blurred
from napari_elastica.models.morphology import erosion
from napari_elastica.objects.heights import pooled

# Lengths, in sigmas of a spot.
_INNER, _OUTER = 0.7, 2.0  # the two blurs
_NOISE_WINDOW = 8.0
_APERTURE = 3.0  # holds 99 % of a spot's brightness in a plane, and 97 % in a volume
# A peak stands this many standard deviations above the highest that noise gives in a frame.
_MARGIN = 0.2
# Peaks below this share of the usual spot's height are dropped, if they are part of a crowd: if the
# barely visible ones among them are more than this share of all that are higher.
_FAINT, _CROWD = 0.35, 0.1
# A peak whose neighbours have this share of its height is no hot pixel.
_LEAST_SHOULDER = 0.15
# At this many sigmas, a spot has fallen in every direction by this share of its steepest fall.
_FLANK, _LEAST_FALL = 1.5, 0.4
# Noise is taken to be at least this share of the highest peak, for images without any.
_LEAST_NOISE = 1e-3
# The noise's skewness is the median over runs of so many pixels, most of which hold no spot.
_RUN = 128


@dataclass(frozen=True)
class Peaks:
    """A frame's local maxima. Heights are those of Gaussian spots of the usual size."""

    pixels: NDArray[np.intp]
    positions: NDArray[np.float64]
    signs: Floats
    """1 for a bright peak and -1 for a dark one. The heights of both are positive."""
    heights: Floats
    ratios: Floats
    """Each height over the standard deviation that the noise around it gives."""
    least_ratio: float
    """What noise alone hardly reaches."""
    noise: float
    """The usual one of those standard deviations."""

    @classmethod
    def of(
        cls, frame: Floats, missing: Flags, sigmas: Sequence[float], polarity: float | None
    ) -> Self:
        """Look at a frame whose spots have these sigmas in pixels. A polarity of 0 finds both."""
        steps, ndim = [1 / sigma for sigma in sigmas], frame.ndim
        gain = (1 + _INNER**2) ** (-ndim / 2) - (1 + _OUTER**2) ** (-ndim / 2)
        inner = blurred(frame, _INNER, steps, 3.5)
        response = (inner - blurred(frame, _OUTER, steps, 3.5)) / gain
        wanted = [1, -1] if polarity == 0 else [-1 if polarity and polarity < 0 else 1]
        pixels = np.concatenate(
            [_maxima(sign * frame, sign * response, missing, sigmas) for sign in wanted]
        )
        at = tuple(pixels.T)
        signs = np.sign(response[at])
        heights, (before, after) = signs * response[at], signs * _neighbours(response, pixels)
        bend = np.maximum(2 * heights - before - after, np.finfo(np.float32).tiny)
        positions = pixels + ((after - before) / (2 * bend)).T
        if polarity == 0:  # The outer blur rings each spot with the other sign, which is no spot.
            heights = np.minimum(heights, signs * inner[at] / np.float32(gain))
        detail = (frame - blurred(frame, 1)) * ~missing
        noise = _local_noise(detail, response, missing, sigmas, wanted)
        least_ratio = math.sqrt(2 * math.log(frame.size * len(wanted))) + _MARGIN
        # Noise of few photons has a long tail. This is Cornish and Fisher's correction for it.
        skewness = max(_skewness(sign * detail, sigmas) for sign in wanted)
        least_ratio += skewness * (least_ratio**2 - 1) / 6
        usual = float(np.median(pooled([noise[~missing]])))
        # Where rounding or clipping has left an image flat, a step of one gray value is no spot.
        noise = np.maximum(noise, usual)
        return cls(pixels, positions, signs, heights, heights / noise[at], least_ratio, usual)


def crowd_height(frames: Sequence[Peaks]) -> float:
    """The height that parts the spots from a fainter crowd, or 0 if there is no such crowd."""
    heights = np.concatenate([peaks.heights for peaks in frames])
    clarity = np.concatenate([peaks.ratios / peaks.least_ratio for peaks in frames])
    heights, clarity = heights[clarity > 1], clarity[clarity > 1]
    if not heights.size:
        return 0.0
    heights = np.minimum(heights, np.sort(heights)[-3:][0])  # a bead or two must not decide
    limit = _FAINT * float(np.quantile(heights, 0.5, weights=heights, method="inverted_cdf"))
    is_crowded = np.sum((heights < limit) & (clarity < 2)) > _CROWD * np.sum(heights >= limit)
    return limit if is_crowded else 0.0


def apertures(
    positions: NDArray[np.float64], sigmas: Sequence[float], missing: Flags
) -> tuple[tuple[NDArray[np.intp], ...], NDArray[np.intp]]:
    """The pixels that belong to a spot, and the number of the nearest spot for each."""
    near = np.zeros(missing.shape, np.float32)
    near[tuple(np.rint(positions).astype(np.intp).T)] = -1
    radii = [_APERTURE * sigma + 1 for sigma in sigmas]
    pixels = np.argwhere((erosion(near, radii) < 0) & ~missing)
    distances, spots = spatial.KDTree(positions / sigmas).query(pixels / sigmas)
    return tuple(pixels[distances <= _APERTURE].T), spots[distances <= _APERTURE]


def _maxima(
    frame: Floats, response: Floats, missing: Flags, sigmas: Sequence[float]
) -> NDArray[np.intp]:
    """The pixels at which the response has a round, bright peak that is no hot pixel."""
    is_peak = (response >= -erosion(-response, [1] * frame.ndim)) & (response > 0) & ~missing
    # A flat top counts once.
    tops = ndimage.label(is_peak, np.ones([3] * frame.ndim))[0][is_peak]
    pixels = np.argwhere(is_peak)[np.unique(tops, return_index=True)[1]]
    before, after = _neighbours(frame, pixels)
    shoulders = ((before + after) / 2)[np.argsort(sigmas, kind="stable")[-2:]].mean(axis=0)
    is_star, at = np.zeros(frame.shape, bool), tuple(pixels.T)
    if frame.ndim == 2 and min(frame.shape) >= 3:
        lone = lone_peaks(frame, 0)
        is_star[lone.y, lone.x] = ~lone.is_defect
    pixels = pixels[(shoulders > _LEAST_SHOULDER * frame[at]) | is_star[at]]
    return pixels[_are_round(response, pixels, sigmas)]


def _are_round(response: Floats, pixels: NDArray[np.intp], sigmas: Sequence[float]) -> Flags:
    """Whether peaks fall off in every direction of the finest plane, unlike those on a ridge."""
    first, second = np.argsort(sigmas, kind="stable")[-2:]
    heights, falls = response[tuple(pixels.T)], []
    for angle in np.arange(6) * math.pi / 6:
        step = np.zeros(response.ndim)
        step[first], step[second] = math.cos(angle), math.sin(angle)
        flanks = (
            ndimage.map_coordinates(
                response, (pixels + way * step * sigmas).T, order=1, mode="mirror"
            )
            for way in (-_FLANK, _FLANK)
        )
        falls.append(heights - np.minimum(*flanks))  # a neighbour raises one flank only
    return np.min(falls, axis=0) > _LEAST_FALL * np.max(falls, axis=0)


def _neighbours(values: Floats, pixels: NDArray[np.intp]) -> list[NDArray[Any]]:
    """The values before and after some pixels, along each axis. The edge is a mirror."""
    last = np.subtract(values.shape, 1)
    moved = (pixels + step[:, None] for step in np.eye(values.ndim, dtype=int) * [[[-1]], [[1]]])
    return [values[tuple(np.moveaxis(last - abs(last - abs(at)), -1, 0))] for at in moved]


def _local_noise(
    detail: Floats, response: Floats, missing: Flags, sigmas: Sequence[float], signs: list[int]
) -> Floats:
    """The response's standard deviation around each pixel.

    The finest detail, to which spots add little, shows how the noise varies over the frame. The
    response itself gives the scale, so noise may be correlated.
    """
    window = [_NOISE_WINDOW * sigma for sigma in sigmas]
    grain = box_blurred(abs(detail), window)
    if missing.any():
        grain /= box_blurred((~missing).astype(np.float32), window).clip(1e-6)
    highest = max(response.max() if sign > 0 else -response.min() for sign in signs)
    least = np.float32(max(_LEAST_NOISE * highest, 1e-30))
    is_noisy = ~missing & (grain > least / 10)
    scale = 1.4826 * np.median(pooled([abs(response[is_noisy]) / grain[is_noisy]]))
    return np.maximum(np.float32(scale) * grain, least)


def _skewness(detail: Floats, sigmas: Sequence[float]) -> float:
    """The skewness of the response's noise, from that of the finest detail."""
    runs = detail.ravel()[: detail.size // _RUN * _RUN].reshape(-1, _RUN)
    runs = runs[:: len(runs) // 1000 + 1].astype(float)
    squares = runs * runs
    variances = squares.mean(axis=1)
    if not (is_noisy := variances > 0).any():
        return 0.0
    of_pixels = np.median((squares * runs).mean(axis=1)[is_noisy] / variances[is_noisy] ** 1.5)
    # A Gaussian blur keeps this share along each axis.
    kept = [
        min((2 / math.sqrt(3)) / math.sqrt(2 * math.sqrt(math.pi) * _INNER * s), 1) for s in sigmas
    ]
    return max(float(of_pixels), 0) * math.prod(kept)
