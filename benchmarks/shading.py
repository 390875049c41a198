"""``estimate_shading`` on generated plates: its accuracy, its time and its memory."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import ndimage
from skimage.draw import disk

from benchmarks.common import Array, machine, ratio, side_by_side, table
from napari_elastica import decompose, estimate_shading

OFFSET = 100


def vignette(side: int) -> Array:
    """Off the centre, with corners near 40 %."""
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    return np.exp(-0.45 * ((y + 0.1) ** 2 + (x - 0.15) ** 2))


def plate(count: int, side: int, cells: int, background: float, seed: int) -> Array:
    """Fields of cells with 400 to 900 photons a pixel."""
    rng = np.random.default_rng(seed)
    specimen = np.zeros((count, side, side))
    for field in specimen:
        for centre in rng.uniform(-10, side + 10, (cells, 2)):
            field[disk(centre, rng.uniform(5, 10), shape=field.shape)] = rng.uniform(400, 900)
    specimen = ndimage.gaussian_filter(specimen, 1, axes=(1, 2)) + background
    return (rng.poisson(specimen * vignette(side)) + OFFSET).astype(np.uint16)


def accuracy_rows() -> Iterator[list[object]]:
    """The worst of five plates of 30 fields."""
    gain = vignette(256)
    corner, centre = np.s_[-30:-10, 10:30], np.s_[118:138, 118:138]
    for name, cells, background in (
        ("sparse", 30, 200),
        ("sparse, on a dark background", 30, 20),
        ("confluent", 900, 200),
    ):
        errors = []
        for seed in range(5):
            found = estimate_shading(plate(30, 256, cells, background, seed))
            cell = ((background + 650) * gain + OFFSET - found.offset) / found.gain
            miss = np.sqrt(np.mean((found.gain * gain.mean() / gain - 1) ** 2))
            errors.append([miss, abs(cell[corner].mean() / cell[centre].mean() - 1)])
        yield [name, *(100 * np.max(errors, axis=0))]


def cost_rows() -> Iterator[list[object]]:
    """For fields of 512²."""
    fields = plate(36, 512, 200, 200, 0)
    calls = {"estimate": partial(estimate_shading, fields), "four": partial(decompose, fields[:4])}
    times = side_by_side(calls, 7)
    yield ["estimate from 36 fields / decomposing four", ratio(times["estimate"], times["four"])]
    turned = [np.rot90(field, k) for field in fields for k in range(4)]
    for count in (300, 3000):
        many = [turned[k * len(turned) // count] for k in range(count)]
        tracemalloc.start()
        estimate_shading(many)
        yield [f"peak MB for {count} fields", tracemalloc.get_traced_memory()[1] / 1e6]
        tracemalloc.stop()


if __name__ == "__main__":
    print(machine())
    print(
        table(["plate", "gain, % RMS", "a cell in a corner against the centre, %"], accuracy_rows())
    )
    print(table(["cost", "value"], cost_rows()))
