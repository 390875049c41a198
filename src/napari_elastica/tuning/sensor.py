"""Find a sensor's marks in samples of an image: lines with offsets of their own, and clipping."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from napari_elastica.models.cosine import laplacian_symbol
from napari_elastica.models.defects import row_steps
from napari_elastica.models.problem import Floats
from napari_elastica.models.ranks import median

_MEDIAN_SQUARE = 0.455  # of a standard normal variable


def measure_row_noise(planes: Sequence[Floats]) -> float:
    """The standard deviation of the rows' own offsets, or 0 if they have none.

    Such offsets show in most rows and at most frequencies, where a horizon shows in few rows
    and a pattern at few frequencies.
    """
    measured = [found for plane in planes if (found := row_steps(plane)) is not None]
    if not measured:
        return 0.0

    def variances(steps: Sequence[Floats]) -> tuple[float, float]:
        fine = []
        for one in steps:
            symbol = laplacian_symbol(len(one))
            fine.append((fft.dct(one, norm="ortho") ** 2)[symbol > 1] / symbol[symbol > 1])
        by_row, by_frequency = np.concatenate(steps) ** 2 / 2, np.concatenate(fine)
        return median(by_row) / _MEDIAN_SQUARE, median(by_frequency) / _MEDIAN_SQUARE

    shared, chance = (np.array(variances(steps)) for steps in zip(*measured, strict=True))
    count = sum(len(steps) for steps, _ in measured)
    is_clear = (shared > (2.5 + 20 / count**0.5) * chance).all() and chance.all()
    is_white = shared.max() < 4 * shared.min()
    return float(np.sqrt((shared - chance).min())) if is_clear and is_white else 0.0


def is_clipped(planes: Sequence[Floats], limit: float, noise: float) -> bool:
    """Whether noise piles up at this end of the values: in scattered pixels, unlike a border."""
    at_limit = [plane == limit for plane in planes]
    count, size = (sum(map(total, at_limit)) for total in (np.count_nonzero, np.size))
    if count < 0.01 * size:
        return False
    scattered = sum(np.count_nonzero(np.diff(mask)) for mask in at_limit) > 0.5 * count
    # The values just inside are those that a bell has there, and counts have gaps.
    beside = sum(np.count_nonzero(abs(plane - limit) < noise / 4) for plane in planes) - count
    return bool(scattered and 0.05 * count < beside < count)
