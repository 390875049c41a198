"""The cartoon's speed against OpenCV's filters, and its memory. Needs opencv-contrib-python."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import cv2
import numpy as np
from skimage import data

from benchmarks.common import machine, ratio, side_by_side, table, with_noise
from napari_elastica import decompose

cartoon = partial(decompose, preset="cartoon", shading="auto", rgb=True)


def rows() -> Iterator[tuple[str, float]]:
    """A small photo and a large one, each with all cores."""
    small = data.astronaut()
    large = cv2.resize(small, (4000, 3000), interpolation=cv2.INTER_CUBIC) / 255
    large = np.rint(255 * np.clip(with_noise(large, 8), 0, 1)).astype(np.uint8)
    flatten = partial(cv2.ximgproc.l0Smooth, small, None, 0.02, 2.0)
    denoise = partial(cv2.fastNlMeansDenoisingColored, large, None, 6, 6, 7, 21)
    for size, photo, name, peer, rounds in (
        ("512²", small, "l0Smooth", flatten, 9),
        ("3000×4000", large, "NL-means", denoise, 2),
    ):
        times = side_by_side({"ours": partial(cartoon, photo), "peer": peer}, rounds)
        yield f"{size} RGB, cartoon, s", float(np.median(times["ours"]))
        yield f"{size} RGB, cartoon / OpenCV's {name}", ratio(times["ours"], times["peer"])
        tracemalloc.start()
        cartoon(photo)
        yield f"{size} RGB, peak bytes a value", tracemalloc.get_traced_memory()[1] / photo.size
        tracemalloc.stop()


if __name__ == "__main__":
    print(machine())
    print(table(["measure", "value"], rows()))
