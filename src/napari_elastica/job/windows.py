"""Read the windows of a channel in which its noise and content are measured."""

import math
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from napari_elastica.job.layout import Index, Layout
from napari_elastica.models.dtypes import Doubles
from napari_elastica.tuning.measurements import Measurements

_SIDE = 256
_BUDGET = 9 * _SIDE**2
_MAX_WINDOWS = 32
_SEARCH_SIDE = 2048
# Every fourth window is also read in the next plane, to tell noise from texture.
_PAIRED = 4
# It is read two planes away too, and up to this many, by when noise that lingers has faded.
_FAR = 16
GOLDEN = (math.sqrt(5) - 1) / 2
"""The golden ratio less 1. Its multiples modulo 1 spread evenly, and never repeat."""


def measure_windows(
    fetch: Callable[[Index], Doubles], layout: Layout, channel: int
) -> Measurements:
    """Read windows from all over a channel's planes, ready to be measured."""
    *depth, down, across = layout.axes
    stacked = (*layout.outer_axes, *depth)
    planes = math.prod(layout.shape[axis] for axis in stacked) // layout.channels
    height, width = layout.pixels[-2:]

    def read(plane: int, corner: tuple[int, int], size: tuple[int, int]) -> Doubles:
        (y, x), cuts = corner, layout.position(stacked, channel, plane)
        cuts[down] = slice(y, min(y + size[0], height))
        cuts[across] = slice(x, min(x + size[1], width))
        window = fetch(layout.index(cuts))
        return window.reshape(layout.colours, *window.shape[-2:])

    whole = planes * height * width <= _BUDGET
    size = (height, width) if whole else (min(height, _SIDE), min(width, _SIDE))
    count = min(_BUDGET // math.prod(size), _MAX_WINDOWS)
    corners = list(_corners((height, width), size, count))
    count = min(count, planes * len(corners))
    # The planes go in order and the positions are shuffled, so that the two are uncorrelated.
    order = np.argsort(np.arange(len(corners)) * GOLDEN % 1)
    plane_numbers = (int((k + 0.5) * planes / count) for k in range(count))
    places = [(plane, corners[order[k % len(corners)]]) for k, plane in enumerate(plane_numbers)]
    windows = [read(plane, corner, size) for plane, corner in places]
    if any(_varies(window) for window in windows):
        # Planes are counted along the last axis that has several, so neighbours lie along that.
        lengths = [layout.shape[axis] for axis in stacked if axis != layout.channel_axis]
        run = next((length for length in reversed(lengths) if length > 1), 1)
        pairs = []
        for k in range(0, count if run > 1 else 0, _PAIRED):
            plane, corner = places[k]
            others = [read(plane + step, corner, size) for step in _steps(plane % run, run)]
            pairs.append(np.stack([window.mean(axis=0) for window in (windows[k], *others)]))
        return Measurements(windows, pairs)

    # The sample fell on blank background, so look through the rest for some content.
    side = _SEARCH_SIDE
    for plane, y, x in product(range(planes), range(0, height, side), range(0, width, side)):
        window = read(plane, (y, x), (side, side))
        if _varies(window):
            return Measurements([window])
        if np.isfinite(window).any():
            windows = [window]
    return Measurements(windows)


def _steps(at: int, run: int) -> list[int]:
    """From one of a run of planes to the next, and in a long run to the second and a far one."""
    ahead = run - 1 - at
    way, room = (1, ahead) if ahead >= at else (-1, at)
    return [1 if ahead else -1, *([2 * way, min(room, _FAR) * way] if run > 4 else [])]


def _corners(shape: tuple[int, int], size: tuple[int, int], most: int) -> Iterator[tuple[int, int]]:
    """The corners of an even grid of at most ``most`` windows."""
    counts = [math.ceil(length / side) for length, side in zip(shape, size, strict=True)]
    while math.prod(counts) > most:
        counts[counts.index(max(counts))] -= 1
    starts = [
        [int(np.clip((k + 0.5) * length / n - side / 2, 0, length - side)) for k in range(n)]
        for length, side, n in zip(shape, size, counts, strict=True)
    ]
    return product(starts[0], starts[1])


def _varies(window: Doubles) -> bool:
    return bool(np.fmax.reduce(window, axis=None) > np.fmin.reduce(window, axis=None))
