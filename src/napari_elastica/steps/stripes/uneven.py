"""Find stripes that are far stronger than the rest: defective lines, and patches of curtains.

The solver would leave both in the image, as it does edges and fibres. Unlike a fibre, a defective
("bad") line is sharper than the optics allow and crosses the whole plane. A patch has straight
stripes in most of its columns.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.dtypes import Floats
from napari_elastica.steps.stripes import shearing
from napari_elastica.steps.stripes.description import Stripes, step_power

_LEAST_ROWS, _LEAST_COLUMNS = 16, 32
# In three quarters of its rows, a bad line stands out by this many typical nearby differences.
_OUTSTANDING = 4
# A bad line is at most this many pixels wide.
_WIDEST = 8
# A patch is judged at every 8th row, over 33 rows or more and 31 columns of the frame.
_SPACING, _PATCH_ROWS, _PATCH_COLUMNS = 8, 33, 31
# Straightness is the correlation of rows this far apart. Then its values for bent and for straight.
_LAG, _BENT, _STRAIGHT = 6, 0.3, 0.5
# Uniform stripes reach this multiple of their mean power by chance.
_CHANCE = 3
# The local factor is capped, so that a strength near 0 removes nearly nothing.
_MOST_FACTOR = 16


def bad_columns(frame: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The columns of lines that are 1 or 2 pixels wide and cross the frame, and their heights."""
    if len(frame) < _LEAST_ROWS or frame.shape[1] < _LEAST_COLUMNS:
        return np.zeros(0, np.intp), np.zeros(0, np.float32)
    rows = frame[:: max(len(frame) // 32, 1)]
    a, b, centre, c, d = (rows[:, k : rows.shape[1] - 4 + k] for k in range(5))
    # How far a pixel lies above both its sides or below both, where each side is 2 pixels wide.
    above = centre - np.maximum(np.minimum(a, b), np.minimum(c, d))
    below = np.minimum(np.maximum(a, b), np.maximum(c, d)) - centre
    heights = np.sort(np.nan_to_num(np.maximum(above, below)), axis=0)[len(rows) // 4]
    steps = np.sort(np.nan_to_num(abs(centre - b)), axis=0)[len(rows) // 2]
    usual = np.maximum(ndimage.percentile_filter(steps, 60, 13, mode="mirror"), steps.mean() / 2)
    # The steps beside a line are small, while a fibre has flanks.
    flanks = np.sort(np.nan_to_num(np.minimum(abs(a - b), abs(c - d))), axis=0)[len(rows) // 2]
    # Nor is a drawn line between two different areas, such as the frame of a data bar, a bad line.
    sides = np.sort(np.nan_to_num(abs(a - d)), axis=0)[len(rows) // 2]
    is_bad = heights > np.maximum(_OUTSTANDING * np.maximum(usual, flanks), 1.5 * sides)
    return np.flatnonzero(is_bad) + 2, heights[is_bad]


def _wide_columns(frame: Floats) -> list[int]:
    """The columns of wider lines: those between a sharp rise and a sharp fall of like height."""
    if len(frame) < _LEAST_ROWS or frame.shape[1] < _LEAST_COLUMNS:
        return []
    steps = np.sort(np.nan_to_num(np.diff(frame[:: max(len(frame) // 32, 1)], axis=1)), axis=0)
    quarter = len(steps) // 4
    jumps = steps[quarter].clip(0) + steps[-1 - quarter].clip(None, 0)
    sizes = np.median(abs(steps), axis=0)
    usual = np.maximum(ndimage.percentile_filter(sizes, 60, 25, mode="mirror"), sizes.mean() / 2)
    sides = np.flatnonzero(abs(jumps[1:-1]) > _OUTSTANDING * usual[1:-1]) + 1
    columns: list[int] = []
    for left, right in pairwise(sides):
        height = min(abs(jumps[left]), abs(jumps[right]))
        flanks = np.median(sizes[[left - 1, left + 1, right - 1, right + 1]])
        is_level = abs(jumps[left] + jumps[right]) < height
        is_line = 2 < right - left <= _WIDEST and is_level and height > _OUTSTANDING * flanks
        if is_line and left not in columns:  # the gap after a line is no line
            columns += range(left + 1, right + 1)
    return columns


def bad_lines(frame: Floats) -> Floats:
    """What the bad lines add to a frame. Each may grow and fade along its length."""
    lines = np.zeros_like(frame)
    bad = np.union1d(bad_columns(frame)[0], np.array(_wide_columns(frame), np.intp))
    if bad.size:
        good = np.setdiff1d(np.arange(frame.shape[1]), bad)
        after = np.searchsorted(good, bad)
        left, right = good[after - 1], good[after]
        share = (bad - left) / (right - left)
        excess = frame[:, bad] - (1 - share) * frame[:, left] - share * frame[:, right]
        lines[:, bad] = ndimage.median_filter(np.nan_to_num(excess), (5, 1), mode="mirror")
    return lines


def local_strength(frame: Floats, group: int, stripes: Stripes) -> Floats:
    """The factor, at least 1, on the strength in each column and each group of rows.

    The frame is in units of the strength.
    """
    shape = len(frame) // group, frame.shape[1]
    if len(frame) < _LEAST_ROWS or frame.shape[1] < _LEAST_COLUMNS:
        return np.ones(shape, np.float32)
    # Use second differences, since a brightness gradient would look as straight as a stripe.
    bends = np.nan_to_num(frame[:, 4:] - 2 * frame[:, 2:-2] + frame[:, :-4])
    expected = float(step_power(stripes.width, [2, 4]) @ [4, -1])
    above, below = bends[:-_LAG], bends[_LAG:]
    rows = (np.arange(0, len(frame), _SPACING) + (_SPACING - _LAG) // 2).clip(0, len(above) - 1)
    side = int(np.clip(stripes.length / shearing.BIN, _PATCH_ROWS, 2 * len(frame)))
    shared = box_mean(above * below, side, [0])[rows]
    power = box_mean((above**2 + below**2) / 2, side, [0])[rows]

    def across(values: Floats) -> Floats:
        padded = np.pad(values, ((0, 0), (_PATCH_COLUMNS // 2 + 2,) * 2), "reflect")
        medians = ndimage.median_filter(padded.ravel(), _PATCH_COLUMNS).reshape(padded.shape)
        return medians[:, _PATCH_COLUMNS // 2 : -(_PATCH_COLUMNS // 2)]

    straight = (across(shared / (abs(power) + 1e-6)) - _BENT) / (_STRAIGHT - _BENT)
    excess = straight.clip(0, 1) * across(shared) / np.float32(expected) - _CHANCE
    # Medians shrink a patch, so grow it again.
    grown = ndimage.maximum_filter(np.log1p(excess.clip(0, _MOST_FACTOR**2)) / 2, (3, 17))
    return shearing.stretch_rows(np.exp(box_mean(grown, (3, 17))), _SPACING / group, shape[0])
