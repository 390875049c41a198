"""Separate what fields of view share into a gain and an offset.

Field k is S_k G + D, with specimen S_k, gain G and offset D. The fields' shared background is bG +
D for some level b: precise, but a mix of both. What the specimen adds to that background is a
multiple of G alone, but a noisy one. So the specimen is used to tell how much of the background is
offset, and gives G by itself only where that fails.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_elastica.flatfield.gain_from_gradients import gain_from_gradients
from napari_elastica.flatfield.gain_from_peaks import Peaks
from napari_elastica.flatfield.offset_from_noise import Guess
from napari_elastica.flatfield.shared_background import Planes, shared_background
from napari_elastica.flatfield.slow_specimen import empty_background
from napari_elastica.models.binning import grown
from napari_elastica.models.illumination.border import find_border
from napari_elastica.models.quantiles import sampled_quantiles

LEAST_FIELDS = 6
# A normal deviate's absolute value has this quantile at 30 %.
_NORMAL_QUANTILE_30 = 0.385
_LEAST_SIDE = 8
# Fields show one scene if they share this much of their detail, and it is more than dust.
_SHARED = 0.2
# Two fields repeat each other if their details correlate by more than this.
_REPEAT = 0.6
# Fields are a slow time-lapse if neighbours correlate by this much more than any two do, and hold
# fewer than this many scenes that correlate by under twice that.
_RELATED, _MANY_SCENES = 0.1, 32
# The envelope of a time-lapse is its background if it is plain in this share of the field.
_PLAIN = 0.8
# For detail up to each width in bins, the share of the range that dust or a vignette may reach.
_DUST = {9: 0.02, 25: 0.05}
_EVEN, _SAME_SHAPE = 0.01, 0.015


class Estimate(NamedTuple):
    """The shading of one channel, on its bins."""

    gain: Planes
    offset: Planes
    may_hold_specimen: bool
    """Whether the fields are a slow time-lapse that never shows much of its background."""


def separate(fields: Planes, guess: Guess | None, least: int = LEAST_FIELDS) -> Estimate:
    """The gain and the offset of fields of shape (count, height, width). NaN is left out.

    ``guess`` is the offset as estimated from their noise.
    """
    flat = fields.reshape(len(fields), -1)
    fields = fields[np.fmax.reduce(flat, axis=1) > np.fmin.reduce(flat, axis=1)]
    if len(fields) < least:
        raise ValueError(
            f"there are too few fields to tell their shading from their specimen: {len(fields)} "
            f"with anything in them, where at least {least} are needed"
        )
    if min(fields.shape[1:]) < _LEAST_SIDE:
        raise ValueError(f"the fields are too small: they need {_LEAST_SIDE} pixels a side")
    unit = np.ptp(sampled_quantiles(fields, 0.01, 0.99)) or float(np.nanmax(abs(fields)))
    fields = np.clip(fields / unit, -1e6, 1e6).astype(np.float32)
    for field in fields:
        if border := find_border(field):
            field[grown(border.bins, 2)] = np.nan
    noise = _white_noise(fields[:: 1 + len(fields) // 12])
    if any(_show_one_scene(fields, noise, width) for width in _DUST):
        raise ValueError(
            "the fields all show the same scene, so its specimen cannot be told from their "
            "shading; use fields from different places, or a measured flat field"
        )
    # Repeats of a scene, as in a stack of one well, would count as extra evidence.
    kept = _distinct(_correlations(fields, min(_DUST)), _REPEAT)
    distinct = fields[kept] if len(kept) >= least else fields
    background = shared_background(distinct, noise)
    worth, may_hold_specimen = _worth(distinct - background), False
    if worth < 1:
        empty, plain_share = empty_background(fields, _polarity(fields), noise)
        may_hold_specimen = plain_share < _PLAIN
        background = background if may_hold_specimen else empty
    guess = guess and Guess(guess.value / unit, guess.error / unit)
    gain = _gain(background, (distinct - background).astype(np.float32), noise, guess, worth)
    return Estimate(gain, _offset(background, gain) * unit, may_hold_specimen)


def _gain(
    background: Planes, excess: Planes, noise: float, guess: Guess | None, worth: float
) -> Planes:
    """The gain, of mean 1, that makes the specimen most alike all over the field."""
    span = float(np.ptp(background))
    if (gain := gain_from_gradients(excess, max(span, 5 * noise, 0.02))) is not None:
        # The background has finer detail, so use it if its overall shape agrees.
        shape = (background - background.mean()) / max(_level(background, gain), 1e-30) + 1
        return shape if np.std(shape - gain) < _SAME_SHAPE and shape.min() > 0 else gain
    gain = background / background.mean() if background.min() > 0 else np.ones_like(background)
    for _ in range(2):
        peaks = Peaks.of(excess, gain, noise, 0.2 * span)
        if peaks is None:  # the fields are empty, and so are flat fields
            above = background - (max(guess.value, 0) if guess else 0)
            return above / above.mean() if above.min() > 0 else gain
        gain = peaks.best_gain(background, guess, noise, worth)
    return gain


def _level(background: Planes, gain: Planes) -> float:
    """The multiple of the gain whose subtraction leaves the most uniform offset."""
    mean, slack = max(float(background.mean()), 0), _EVEN**2
    level = (np.mean(background * (gain - 1)) + slack * mean) / (gain.var() + slack)
    return float(np.clip(level, 0, mean))


def _offset(background: Planes, gain: Planes) -> Planes:
    """Choose the offset. The data cannot tell it from a specimen that is a multiple of the gain.

    A camera's offset is uniform. If no uniform one fits, stray light contributes, and the smallest
    offset that explains the background's pattern is used.
    """
    offset = background - _level(background, gain) * gain
    if (
        offset.std() > max(0.25 * background.std(), 0.02 * abs(background.mean()))
        and background.min() > 0
    ):
        offset = background - np.min(background / gain) * gain
    return np.asarray(offset)


def _detail(fields: Planes, width: int) -> Planes:
    """High-pass filter to this width in bins, without the edges. NaN near excluded bins."""
    holes, inner = np.isnan(fields), (slice(width // 2, -(width // 2)),) * 2
    filled = np.where(holes, 0, fields)
    detail = (filled - ndimage.uniform_filter(filled, width, axes=(1, 2)))[:, *inner]
    if holes.any():
        detail[np.stack([grown(one, width // 2)[inner] for one in holes])] = np.nan
    return np.asarray(detail)


def _correlations(fields: Planes, width: int) -> Planes:
    """The correlation of each two fields' detail up to this width."""
    detail = np.nan_to_num(_detail(fields, width)).reshape(len(fields), -1)
    detail -= detail.sum(axis=1, keepdims=True) / max(detail.shape[1], 1)
    detail /= np.linalg.norm(detail, axis=1, keepdims=True) + 1e-30
    return np.asarray(detail @ detail.T)


def _distinct(correlations: Planes, most: float) -> list[int]:
    """The numbers of fields of which no two correlate by more than ``most``."""
    kept: list[int] = []
    for number, row in enumerate(correlations):
        if not (row[kept] > most).any():
            kept.append(number)
    return kept


def _worth(excess: Planes) -> float:
    """What a field counts for as evidence: 1, or less for a frame of a slow time-lapse."""
    correlations = _correlations(excess, max(_DUST))
    usual = np.median(correlations[np.triu_indices(len(excess), 1)])
    scenes = len(_distinct(correlations, 2 * _RELATED))
    is_slow = np.median(correlations.diagonal(1)) > usual + _RELATED and scenes < _MANY_SCENES
    return min(scenes / len(excess), 0.5) if is_slow else 1


def _polarity(fields: Planes) -> int:
    """1 if the objects are bright and -1 if they are dark. The emptiest fields tell best."""
    detail = np.nan_to_num(_detail(fields, max(_DUST)))
    skews = np.mean(detail**3, axis=(1, 2)) / (np.mean(detail**2, axis=(1, 2)) ** 1.5 + 1e-30)
    return 1 if skews.sum() > 0 else -1


def _show_one_scene(fields: Planes, noise: float, width: int) -> bool:
    """Whether the fields share much of their detail up to this width."""
    some = fields[:: 1 + len(fields) // 32]
    detail = _detail(some, width)
    known = np.isnan(detail).sum(axis=0) < len(detail) / 2
    if not known.any():
        return False
    low, middle, high = sampled_quantiles(detail, 0.002, 0.5, 0.998)
    detail = np.nan_to_num(np.clip(detail[:, known], low, high) - middle)
    count, total = len(detail), np.mean(detail**2)
    shared = (count * np.mean(detail.mean(axis=0) ** 2) - total) / (count - 1)
    span = np.ptp(sampled_quantiles(some.mean(axis=0), 0.002, 0.998))
    least = max((_DUST[width] * span) ** 2, 0.05 * noise**2)
    return bool(shared > max(_SHARED * (total - noise**2), least))


def _white_noise(planes: Planes) -> float:
    """The standard deviation of the noise, where the planes are plain."""
    twists = np.abs(np.diff(np.diff(planes, axis=1), axis=2))
    return sampled_quantiles(twists, 0.3)[0] / (2 * _NORMAL_QUANTILE_30)
