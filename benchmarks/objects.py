"""How long finding and measuring take, against the decomposition before them."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import ndimage
from skimage import data

from benchmarks.common import Array, machine, ratio, side_by_side, table
from napari_elastica import decompose, find_objects, find_spots


def field(shape: tuple[int, ...], radius: float, share: float) -> Array:
    """Balls at random, which cover about this share of the image."""
    rng = np.random.default_rng(0)
    volume = np.pi / (2 * len(shape)) * (2 * radius) ** len(shape)
    inside = ndimage.distance_transform_edt(rng.random(shape) > share / volume) < radius
    return rng.poisson(100 + 400 * ndimage.gaussian_filter(1.0 * inside, 1)).astype(np.uint16)


def rows() -> Iterator[tuple[str, int, float, float]]:
    """Each image with all cores."""
    for name, task, image in (
        ("coins, 303×384", "segment", data.coins()),
        ("1024², nuclei of 80 pixels", "segment", field((1024, 1024), 40, 0.2)),
        ("1024², nuclei of 36 pixels", "segment", field((1024, 1024), 18, 0.2)),
        ("1024², nuclei of 16 pixels", "segment", field((1024, 1024), 8, 0.2)),
        ("48×192², nuclei of 24 voxels", "segment", field((48, 192, 192), 12, 0.1)),
        ("1024², spots", "spots", field((1024, 1024), 1.5, 0.01)),
        ("48×192², spots", "spots", field((48, 192, 192), 1.5, 0.002)),
    ):
        solve = partial(decompose, image, task=task, axes=range(image.ndim))
        find = partial(find_spots if task == "spots" else find_objects, solve())
        times, found = side_by_side({"solve": solve, "find": find}, 5), find()
        count = len(found if task == "spots" else found.table)
        yield name, count, float(np.median(times["find"])), ratio(times["find"], times["solve"])


if __name__ == "__main__":
    print(machine())
    print(table(["image", "found", "s", "finding / decomposing"], rows()))
