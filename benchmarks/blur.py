"""Why there are two blurs: the exact Gaussian is quicker when narrow, and the boxes when wide."""

from functools import partial

import numpy as np
from scipy import ndimage

from benchmarks.common import machine, ratio, side_by_side, table
from napari_elastica.models.filters import blurred, box_blurred


def main() -> None:
    """Print each blur's time on a plane of 1024², as a multiple of the exact one's."""
    plane, rows = np.random.default_rng(0).random((1024, 1024), np.float32), []
    for sigma in (1, 4, 16, 64):
        calls = {
            "exact": partial(blurred, plane, sigma),
            "boxes": partial(box_blurred, plane, (sigma, sigma)),
            "SciPy": partial(ndimage.gaussian_filter, plane, sigma, truncate=2.5),
        }
        times = side_by_side(calls, 9)
        rows.append([sigma, *(ratio(times[name], times["exact"]) for name in ("boxes", "SciPy"))])
    print(machine(), table(["sigma", "boxes", "SciPy"], rows), sep="\n")


if __name__ == "__main__":
    main()
