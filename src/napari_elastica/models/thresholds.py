"""Soft thresholds, so that a small change in an image cannot flip a choice."""

import math

import numpy as np

from napari_elastica.models.dtypes import Doubles

# Keeps a ratio of powers finite, and is far below the rounding of any image in [0, 1].
TINY = 1e-20


def within(value: float, limit: float) -> float:
    """A soft ``value <= limit``: 1 up to the limit, falling linearly to 0 at twice that."""
    return min(max(2 - float(value) / (float(limit) + TINY), 0.0), 1.0)


def beyond(value: float, limit: float) -> float:
    """A soft ``value > limit``: 0 up to the limit, rising linearly to 1 at twice that."""
    return 1 - within(value, limit)


def ramp(value: float, none: float, full: float) -> float:
    """A soft threshold from 0 at ``none`` to 1 at ``full``, linear in the value's logarithm."""
    low, high = sorted((none, full))
    return math.log(min(max(value, low), high) / none) / math.log(full / none)


def fade_in(shares: Doubles) -> Doubles:
    """A smooth step from 0 at a share of 0 to 1 at a share of 1, for blending."""
    return np.sin(np.pi / 2 * np.clip(shares, 0, 1)) ** 2
