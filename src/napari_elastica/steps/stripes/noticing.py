"""Detect stripes when they are not to be removed, and keep them out of the noise estimate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.problem import drain
from napari_elastica.steps.stripes import shearing
from napari_elastica.steps.stripes.direction import find_direction
from napari_elastica.steps.stripes.measuring import measure_stripes
from napari_elastica.steps.stripes.solver import find_stripes

# Stripes are obvious above this coherence, or with this many defective lines in one window.
_PLAIN, _BAD_LINES = 1.4, 2
_MOST_PIXELS, _MOST_SIDE = 2 * 256**2, 384


def notice_stripes(windows: Sequence[NDArray[Any]]) -> float | None:
    """The angle of any obvious stripes in windows of shape (colours, height, width).

    It reads a bounded part of the windows, in a few milliseconds.
    """
    middles = [
        window[
            :,
            *(slice(max(n - _MOST_SIDE, 0) // 2, (n + _MOST_SIDE) // 2) for n in window.shape[1:]),
        ]
        for window in windows
    ]
    count = int(np.clip(_MOST_PIXELS // middles[0][0].size, 1, len(middles)))
    some = [middles[int((k + 0.5) * len(middles) / count)] for k in range(count)]
    planes = shearing.normalised([window.mean(axis=0, keepdims=True) for window in some])[0]
    if not planes:
        return None
    direction = find_direction(planes)
    return (
        direction.angle
        if direction.coherence > _PLAIN or direction.bad_lines >= _BAD_LINES
        else None
    )


def without_stripes(windows: Sequence[NDArray[Any]], angle: float) -> list[NDArray[Any]]:
    """Subtract the stripes from the windows, so that they are not measured as noise."""
    stripes = measure_stripes(windows[:: -(-len(windows) // 4)], angle)
    return [window - drain(find_stripes(window, stripes)) for window in windows]
