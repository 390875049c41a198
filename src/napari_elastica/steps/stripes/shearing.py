"""Shear a plane into the coordinate frame in which its stripes are vertical, and back.

In this package, *frame* means such a sheared plane. Stripes change slowly along their length, so
its rows are also binned.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.filling import fill_missing
from napari_elastica.models.quantiles import median
from napari_elastica.steps.stripes.description import orientation

BIN = 4
"""The number of the plane's rows in one row of the frame."""
# Samples with a shorter side are too small to show stripes.
_LEAST_SIDE = 32
_LOBES = 3  # of Lanczos' kernel
# An area counts as clipped if it holds a square of this side at the plane's minimum or maximum.
_CLIPPED_SIDE = 7
# Values further than this many units from the median are debris, whose squares would overflow.
_LIMIT = 1e6
# The mean step over this many columns is the image's own slope.
_SLOPE_COLUMNS = 33
# A weighted median is taken from about this many values.
_MOST_VOTERS = 4096


def clipped_areas(plane: NDArray[Any]) -> NDArray[np.bool_]:
    """Where a plane is saturated or padded, so that no stripes can show."""
    clipped = np.zeros(plane.shape, bool)
    area = _CLIPPED_SIDE**2
    for limit in (np.fmin.reduce(plane, None), np.fmax.reduce(plane, None)):
        at_limit = plane == limit
        if np.count_nonzero(at_limit) >= area:
            inside = box_mean(at_limit, _CLIPPED_SIDE) > 1 - 0.5 / area
            clipped |= box_mean(inside, _CLIPPED_SIDE) > 0.5 / area
    return clipped


def as_planes(image: NDArray[Any]) -> NDArray[Any]:
    """A copy of (colours, height, width) as floats, with NaN wherever stripes cannot be seen."""
    planes = np.ma.getdata(image).astype(np.result_type(image.dtype, np.float32))
    planes[~np.isfinite(planes) | np.ma.getmaskarray(image)] = np.nan
    for plane in planes:
        plane[clipped_areas(plane)] = np.nan
    return planes


def logarithm(frame: Floats) -> Floats:
    """Take the logarithm, which makes multiplicative stripes additive. Values ≤ 0 become NaN."""
    return np.log(np.where(frame > 0, frame, np.float32(np.nan)))


def normalised(samples: Sequence[NDArray[Any]]) -> tuple[list[Floats], float, float]:
    """Split samples into normalised planes of one shape. Also returns the offset and scale.

    There are no planes if the samples are too small or too flat to show stripes.
    """
    height, width = np.min([sample.shape[1:] for sample in samples], axis=0)
    planes = [plane for sample in samples for plane in as_planes(sample[:, :height, :width])]
    planes = [plane for plane in planes if not np.isnan(plane).all()]
    if not planes or min(height, width) < _LEAST_SIDE:
        return [], 0.0, 1.0
    zero = typical(np.array([typical(plane) for plane in planes]))
    deviations = abs(np.concatenate([plane[::3, ::3].ravel() for plane in planes]) - zero)
    unit = typical(deviations[deviations > 0])
    return ([scaled(plane, zero, unit) for plane in planes] if unit else []), zero, unit


def typical(values: NDArray[Any]) -> float:
    """The median of a sample of the finite values, or 0 if there are none."""
    if values.ndim == 2 and min(values.shape) >= 32 and np.isfinite(values[::5, ::5]).any():
        values = values[::5, ::5]
    known = values[np.isfinite(values)]
    return median(known) if known.size else 0.0


def scaled(plane: NDArray[Any], zero: float, unit: float) -> Floats:
    """``(plane - zero) / unit`` as float32."""
    with np.errstate(over="ignore"):
        values = (plane - zero) / unit
    return values.clip(-_LIMIT, _LIMIT, out=values).astype(np.float32, order="C")


def along(planes: Sequence[Floats], angle: float) -> list[Floats]:
    """Shear and bin planes whose stripes run at this angle."""
    transposed, slope = orientation(angle)
    return [to_frame(np.ascontiguousarray(p.T) if transposed else p, slope) for p in planes]


def roughly_sheared(frame: Floats, slope: float) -> Floats:
    """Shear a frame further, by whole columns. The corners are filled with 0."""
    if not slope:
        return frame
    starts = np.rint(_starts(len(frame), slope * BIN)).astype(int)
    return _windows(frame, starts, frame.shape[1] - starts.min())


def to_frame(plane: Floats, slope: float) -> Floats:
    """Shear and bin a plane. NaN marks holes, and the corners that the shear leaves empty."""
    if not slope:
        return bin_rows(plane)
    height, width = plane.shape
    starts = _starts(height, slope)
    columns = fft.next_fast_len(width + math.ceil(-starts.min()), real=True)
    missing = np.isnan(plane)
    sheared = _shifted(fill_missing(plane, missing), starts, columns)
    sheared[_windows(missing, np.rint(starts).astype(int), columns, constant_values=True)] = np.nan
    return bin_rows(sheared)


def from_frame(frame: Floats, slope: float, shape: tuple[int, ...]) -> Floats:
    """Interpolate from a frame to the plane of this shape."""
    full = stretch_rows(frame, BIN, shape[0])
    if not slope:
        return full[:, : shape[1]]
    return _shifted(full, -_starts(shape[0], slope), shape[1])


def bin_rows(plane: Floats) -> Floats:
    """The means of the known values in each group of rows."""
    if extra := -len(plane) % BIN:
        plane = np.pad(plane, ((0, extra), (0, 0)), constant_values=np.nan)
    groups = plane.reshape(-1, BIN, plane.shape[1])
    means = groups.sum(axis=1) / np.float32(BIN)
    if not np.isnan(means).any():
        return means
    known = ~np.isnan(groups)
    with np.errstate(invalid="ignore"):
        return np.where(known, groups, 0).sum(axis=1) / known.sum(axis=1, dtype=np.float32)


def stretch_rows(values: Floats, factor: float, height: int) -> Floats:
    """Interpolate linearly between the centres of rows that each stand for several."""
    at = np.clip((np.arange(height) + 0.5) / factor - 0.5, 0, len(values) - 1)
    above = at.astype(int)
    steps = np.diff(values, axis=0, append=values[-1:])
    return values[above] + (at - above).astype(np.float32)[:, None] * steps[above]


def differences(frame: Floats, distance: int) -> tuple[Floats, Floats]:
    """Return the differences between columns, and a mask of known ones. Unknown ones are 0."""
    steps = frame[:, distance:] - frame[:, :-distance]
    unknown = np.isnan(steps)
    steps[unknown] = 0
    return steps, (~unknown).astype(np.float32)


def visibility(logarithms: Floats) -> Floats:
    """A weight of 1 for the bright parts of a frame, which falls with the brightness's square.

    A dark background shows no stripes that multiply, and must not outvote the specimen.
    """
    known = logarithms[np.isfinite(logarithms)]
    bright = np.float32(np.quantile(known, 0.75) if known.size else 0)
    return np.exp(2 * np.nan_to_num(logarithms - bright).clip(-10, 0))


def power_meter(known: Floats) -> Callable[[Floats], Floats]:
    """A function that gives the mean square of the known values around each value."""
    sides = (3, 5)
    cover = None if known.all() else np.maximum(box_mean(known, sides), 0.01)

    def measure(values: Floats) -> Floats:
        power = box_mean(values * values, sides)
        np.maximum(power, 0, out=power)
        if cover is not None:
            power /= cover
        return power

    return measure


def weighted_steps(frame: Floats, distance: int, is_log: bool) -> tuple[Floats, Floats]:
    """The steps between columns less the image's slope, and weights that fall for large ones."""
    steps, known = differences(frame, distance)
    power = power_meter(known)(steps)
    if not (known * power).any():
        return steps, known
    if is_log:
        visible = visibility(frame)
        known *= np.sqrt(visible[:, distance:] * visible[:, :-distance])
    voters = np.flatnonzero(known * power)
    voters = voters[:: len(voters) // _MOST_VOTERS | 1]
    usual = np.quantile(power.take(voters), 0.5, weights=known.take(voters), method="inverted_cdf")
    weights = known / (power + np.float32(usual + 1e-10))
    total, count = (box_mean(values, _SLOPE_COLUMNS, [1]) for values in (steps * weights, weights))
    return steps - total / np.maximum(count, 1e-6 * weights.max()), weights


def _starts(height: int, slope: float) -> NDArray[np.float64]:
    """The plane's column at which each row of the sheared plane starts."""
    starts = slope * np.arange(height, dtype=float)
    return starts - starts.max()


def _shifted(plane: Floats, starts: NDArray[np.float64], width: int) -> Floats:
    """Shift each row by its own subpixel offset, with Lanczos interpolation."""
    whole = np.floor(starts).astype(int)
    offsets = np.arange(1 - _LOBES, _LOBES + 1) - (starts - whole)[:, None]
    taps = np.sinc(offsets) * np.sinc(offsets / _LOBES)
    taps = (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
    rows = _windows(plane, whole + 1 - _LOBES, width + 2 * _LOBES - 1, mode="edge")
    return np.einsum("ykx,yk->yx", sliding_window_view(rows, width, axis=1), taps)


def _windows(plane: NDArray[Any], starts: NDArray[Any], width: int, **padding: Any) -> NDArray[Any]:
    before, after = max(-starts.min(), 0), max(starts.max() + width - plane.shape[1], 0)
    padded = np.pad(plane, ((0, 0), (before, after)), **padding)
    return sliding_window_view(padded, width, axis=1)[np.arange(len(plane)), starts + before]
