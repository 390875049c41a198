"""Part what fields share into a gain and an offset.

Field k is S_k G + D. The fields' common ground is bG + D for some level b: precise, but a mix of
both. What the specimen adds to that ground is a multiple of G alone, but a rough one. So the
specimen says how much of the ground is offset, and gives G by itself only where that fails.
"""

import numpy as np
from scipy import ndimage

from napari_elastica.flatfield.common import Planes, common_ground
from napari_elastica.flatfield.covering import gain_under_cover
from napari_elastica.flatfield.peaks import Peaks
from napari_elastica.flatfield.photons import Guess
from napari_elastica.models.light.border import find_border
from napari_elastica.models.light.cells import grown, quantiles

_LEAST_FIELDS = 6
# A normal deviate's absolute value has this quantile at 30 %.
_NORMAL_QUANTILE_30 = 0.385
_LEAST_SIDE = 8
# Fields show one scene if they share this much of their detail, and it is more than dust.
_SHARED = 0.2
# Two fields repeat each other if their details correlate by more than this.
_REPEAT = 0.6
# For detail up to so many cells wide: the share of the range that dust or a vignette may reach.
_DUST = {9: 0.02, 25: 0.05}
_EVEN, _SAME_COURSE = 0.01, 0.015


def separate(fields: Planes, guess: Guess | None) -> tuple[Planes, Planes]:
    """The gain and the offset of fields of shape (count, height, width). NaN is left out.

    ``guess`` is the offset that their noise shows.
    """
    flat = fields.reshape(len(fields), -1)
    fields = fields[np.fmax.reduce(flat, axis=1) > np.fmin.reduce(flat, axis=1)]
    if len(fields) < _LEAST_FIELDS:
        raise ValueError(
            f"there are too few fields to tell their shading from their specimen: {len(fields)} "
            f"with anything in them, where at least {_LEAST_FIELDS} are needed"
        )
    if min(fields.shape[1:]) < _LEAST_SIDE:
        raise ValueError(f"the fields are too small: they need {_LEAST_SIDE} pixels a side")
    unit = np.ptp(quantiles(fields, 0.01, 0.99)) or float(np.nanmax(abs(fields)))
    fields = np.clip(fields / unit, -1e6, 1e6).astype(np.float32)
    for field in fields:
        if border := find_border(field):
            field[grown(border.cells, 2)] = np.nan
    noise = _white_noise(fields[:: 1 + len(fields) // 12])
    if any(_show_one_scene(fields, noise, width) for width in _DUST):
        raise ValueError(
            "the fields all show the same scene, so its specimen cannot be told from their "
            "shading; use fields from different places, or a measured flat field"
        )
    fields = _distinct(fields)
    ground = common_ground(fields, noise)
    guess = guess and Guess(guess.value / unit, guess.error / unit)
    gain = _gain(ground, (fields - ground).astype(np.float32), noise, guess)
    return gain, _offset(ground, gain) * unit


def _gain(ground: Planes, excess: Planes, noise: float, guess: Guess | None) -> Planes:
    """The gain, of mean 1, that makes the specimen most alike all over the field."""
    span = float(np.ptp(ground))
    if (gain := gain_under_cover(excess, max(span, 5 * noise, 0.02))) is not None:
        # The ground has the finer detail, if it has the same course.
        course = (ground - ground.mean()) / max(_level(ground, gain), 1e-30) + 1
        return course if np.std(course - gain) < _SAME_COURSE and course.min() > 0 else gain
    gain = ground / ground.mean() if ground.min() > 0 else np.ones_like(ground)
    for _ in range(2):
        peaks = Peaks.of(excess, gain, noise, 0.2 * span)
        if peaks is None:  # the fields are empty, and so are flat fields
            lit = ground - (max(guess.value, 0) if guess else 0)
            return lit / lit.mean() if lit.min() > 0 else gain
        gain = peaks.best_gain(ground, guess, noise)
    return gain


def _level(ground: Planes, gain: Planes) -> float:
    """The multiple of the gain that leaves the most even offset; under an even gain, none."""
    mean, slack = max(float(ground.mean()), 0), _EVEN**2
    level = (np.mean(ground * (gain - 1)) + slack * mean) / (gain.var() + slack)
    return float(np.clip(level, 0, mean))


def _offset(ground: Planes, gain: Planes) -> Planes:
    """Any multiple of the gain could be offset as well as specimen, so a rule must choose.

    A camera's offset is even. Where none is even, stray light has a part in it, and the least
    offset is taken that explains the ground's pattern.
    """
    offset = ground - _level(ground, gain) * gain
    if offset.std() > max(0.25 * ground.std(), 0.02 * abs(ground.mean())) and ground.min() > 0:
        offset = ground - np.min(ground / gain) * gain
    return np.asarray(offset)


def _detail(fields: Planes, width: int) -> Planes:
    """What is narrower than so many cells, away from the frame; NaN near what is left out."""
    holes, inner = np.isnan(fields), (slice(width // 2, -(width // 2)),) * 2
    filled = np.where(holes, 0, fields)
    detail = (filled - ndimage.uniform_filter(filled, width, axes=(1, 2)))[:, *inner]
    if holes.any():
        detail[np.stack([grown(one, width // 2)[inner] for one in holes])] = np.nan
    return np.asarray(detail)


def _distinct(fields: Planes) -> Planes:
    """Without repeats of a scene, as in a well's stack, which would pass for more evidence."""
    detail = np.nan_to_num(_detail(fields, min(_DUST))).reshape(len(fields), -1)
    if not detail.size:
        return fields
    detail -= detail.mean(axis=1, keepdims=True)
    detail /= np.linalg.norm(detail, axis=1, keepdims=True) + 1e-30
    is_alike = detail @ detail.T > _REPEAT
    kept: list[int] = []
    for number in range(len(fields)):
        if not is_alike[number, kept].any():
            kept.append(number)
    return fields[kept] if len(kept) >= _LEAST_FIELDS else fields


def _show_one_scene(fields: Planes, noise: float, width: int) -> bool:
    """Whether the fields share much of their detail up to this width."""
    some = fields[:: 1 + len(fields) // 32]
    detail = _detail(some, width)
    known = np.isnan(detail).sum(axis=0) < len(detail) / 2
    if not known.any():
        return False
    low, middle, high = quantiles(detail, 0.002, 0.5, 0.998)
    detail = np.nan_to_num(np.clip(detail[:, known], low, high) - middle)
    count, total = len(detail), np.mean(detail**2)
    shared = (count * np.mean(detail.mean(axis=0) ** 2) - total) / (count - 1)
    span = np.ptp(quantiles(some.mean(axis=0), 0.002, 0.998))
    least = max((_DUST[width] * span) ** 2, 0.05 * noise**2)
    return bool(shared > max(_SHARED * (total - noise**2), least))


def _white_noise(planes: Planes) -> float:
    """The standard deviation of the noise, where the planes are plain."""
    twists = np.abs(np.diff(np.diff(planes, axis=1), axis=2))
    return quantiles(twists, 0.3)[0] / (2 * _NORMAL_QUANTILE_30)
