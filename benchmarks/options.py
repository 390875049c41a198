"""What the warnings, the stripes and a time axis cost, each beside the same call without it."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from skimage import data, transform

from benchmarks.common import Array, machine, ratio, side_by_side, table, with_noise
from benchmarks.wide.faults import with_curtains
from napari_elastica import decompose

HEAD = ["option", "without, s", "with, s", "ratio"]
Pair = tuple[str, Callable[[], object], Callable[[], object]]


def _part(name: str, image: Array, **options: Any) -> Any:
    return getattr(decompose(image, **options), name)


def _photo(side: int) -> Array:
    return with_noise(transform.resize(data.camera(), (side, side)), 10)


def pairs(side: int = 512, frames: int = 24) -> Iterator[Pair]:
    """A row's name, the call without the option, and the call with it."""
    photo = _photo(side)
    yield f"warnings, {side}²", partial(decompose, photo), partial(_part, "warnings", photo)
    for length in (side, 4 * side):
        call = partial(decompose, with_curtains(_photo(length), np.random.default_rng(0)))
        yield f"stripes, {length}²", call, partial(call, stripes=True)
    scene, half = transform.resize(data.camera(), (side, side)), side // 2
    pan = np.stack([scene[k : k + half, k : k + half] for k in range(frames)])
    call = partial(_part, "denoised", with_noise(pan, 20))
    yield f"time axis, denoised, {frames} frames of {half}²", call, partial(call, time_axis=0)


def row(pair: Pair, rounds: int) -> list[object]:
    """The median times of a pair, and their median ratio within a round."""
    name, plain, with_option = pair
    without, with_it = side_by_side({"without": plain, "with": with_option}, rounds).values()
    return [name, float(np.median(without)), float(np.median(with_it)), ratio(with_it, without)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.options", description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    if rounds < 1:
        parser.error("--rounds must be at least 1")
    print(machine())
    print(table(HEAD, (row(pair, rounds) for pair in pairs())))
