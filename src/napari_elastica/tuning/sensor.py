"""Detect sensor artefacts in samples of an image: line offsets, clipping and quantisation."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from napari_elastica.models.cosine import laplacian_symbol
from napari_elastica.models.defects import row_steps
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.quantiles import median
from napari_elastica.models.thresholds import beyond, within
from napari_elastica.tuning.dct_blocks import MEDIAN_DEVIATION

# The variance of n steps between rows, read from their median, is uncertain by up to this over √n.
_UNCERTAIN = 16
# Independent row offsets give the same variance whether it is measured by row or by frequency. For
# real ones, the two may differ by this ratio.
_UNEQUAL = 2.5
# Clipping of a smaller share of the pixels changes nothing that can be seen.
_LEAST_CLIPPED = 0.01
# With clipped noise, the pixels within a quarter of a standard deviation of the limit are at least
# this share of those on it. Photon counts have a gap there.
_NEAR, _LEAST_NEAR = 0.25, 0.05
# An image without noise that has fewer gray levels than this is a drawing.
_DRAWN_LEVELS = 16


def measure_row_noise(planes: Sequence[Floats]) -> float:
    """The standard deviation of the rows' own offsets, or 0 if they have none.

    Such offsets are the same in the left and right half of a row. They show in most rows and at
    most frequencies, where a horizon shows in few rows and a pattern at few frequencies.
    """
    measured = [found for plane in planes if (found := row_steps(plane)) is not None]
    if not measured:
        return 0.0

    def variances(steps: Sequence[Floats]) -> tuple[float, float]:
        symbol = laplacian_symbol(len(steps[0]))
        by_frequency = (fft.dct(steps, norm="ortho") ** 2)[:, symbol > 1] / symbol[symbol > 1]
        return median(np.square(steps) / 2), median(by_frequency)

    shared, chance = (np.array(variances(steps)) for steps in zip(*measured, strict=True))
    if not chance.all():  # a drawing
        return 0.0
    count = sum(len(steps) for steps, _ in measured)
    share = beyond((shared / chance).min() - 1, 1 + _UNCERTAIN / math.sqrt(count))
    share *= within(shared.max(), _UNEQUAL * shared.min())
    return math.sqrt(share * abs((shared - chance).min())) / MEDIAN_DEVIATION


def is_clipped(planes: Sequence[Floats], limit: float, noise: float) -> bool:
    """Whether noise is clipped at this limit. Unlike a border, it gives scattered pixels."""
    at_limit = [plane == limit for plane in planes]
    count, size = (sum(map(total, at_limit)) for total in (np.count_nonzero, np.size))
    if count < _LEAST_CLIPPED * size:
        return False
    changes = sum(np.count_nonzero(np.diff(mask, axis=a)) for mask in at_limit for a in (-2, -1))
    near = sum(np.count_nonzero(abs(plane - limit) < _NEAR * noise) for plane in planes) - count
    return bool(changes > count and _LEAST_NEAR * count < near < count)


def quantisation_step(values: Floats, noisy: bool) -> float:
    """The distance between gray levels or photon counts, or 0 for the few levels of a drawing."""
    steps = np.diff(np.unique(values))
    return median(steps) if len(steps) + 1 >= (2 if noisy else _DRAWN_LEVELS) else 0.0
