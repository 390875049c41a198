"""Contrast limits that show a part well."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_elastica.result import SIGNED_PARTS

_SAMPLE = 40_000

Limits = tuple[float, float]


class Contrast(NamedTuple):
    """Limits to draw with, and the range of a slider for them."""

    limits: Limits
    slider: Limits


def has_image_levels(part: str) -> bool:
    """Whether a part's values can be read on the same scale as its image's."""
    return part not in (*SIGNED_PARTS, "gain", "offset")


def spanning(*ranges: Sequence[float]) -> Limits:
    """The smallest range that holds these."""
    return float(min(low for low, _ in ranges)), float(max(high for _, high in ranges))


def widened(values: NDArray[Any], around: Sequence[float]) -> Limits:
    """A range, widened to hold all values that are not NaN."""
    low, high = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
    return spanning(around, (low, high) if np.isfinite([low, high]).all() else around)


def contrast_of_part(values: NDArray[Any], part: str, multiplicative: bool = False) -> Contrast:
    """Limits that show a part well, and a slider that reaches beyond them and to every value."""
    low, high = contrast_limits(values, part, multiplicative)
    margin = (high - low) / 2
    return Contrast((low, high), widened(values, (low - margin, high + margin)))


def is_empty(values: NDArray[Any], part: str) -> bool:
    """Whether nothing went into a part that holds what was taken out of the image."""
    if part not in SIGNED_PARTS:
        return False
    return _is_flat(np.fmin.reduce(values, None), np.fmax.reduce(values, None))


def _is_flat(low: float, high: float) -> bool:
    """Whether a range is no more than the rounding of float32."""
    return bool(high - low <= 3e-7 * abs(high))


def contrast_limits(values: NDArray[Any], part: str, multiplicative: bool = False) -> Limits:
    """Finite, unequal limits that leave out a few extremes.

    Those of signed parts are symmetric, but the foreground's go from 0 towards its objects. An
    empty part lies at the lower limit, so that it adds no colour to a composite.
    """
    step = 1 + values.size // _SAMPLE
    step += 1 - step % 2 + 2 * (step % 6 in (2, 3))  # in step with neither columns nor colours
    sample = np.asarray(values.flat[::step], float)
    sample = sample[np.isfinite(sample)]
    if not sample.size:
        sample = np.zeros(1)
    low, high = np.quantile(sample, (0.001, 0.999))
    if low == high:
        low, high = sample.min(), sample.max()
    if part in SIGNED_PARTS and _is_flat(low, high) and is_empty(values, part):
        return float(high), float(high + (abs(high) or 1))
    if part == "foreground":
        return (0.0, float(high) or 1.0) if high >= -low else (float(low), 0.0)
    if part in SIGNED_PARTS and not (part == "smooth" and multiplicative):
        high = max(-low, high) or 1.0
        return -float(high), float(high)
    if _is_flat(low, high):
        margin = abs(high) / 2 or 1.0
        low, high = low - margin, high + margin
    return float(low), float(high)
