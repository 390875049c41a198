"""The public functions ``find_objects`` and ``find_spots``."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from napari_elastica.objects.choosing import choose
from napari_elastica.objects.frames import Frames
from napari_elastica.objects.heights import Heights
from napari_elastica.objects.peaks import Peaks, apertures, crowd_height
from napari_elastica.objects.splitting import Labels, label_frame
from napari_elastica.objects.tables import (
    joined,
    measure_objects,
    position_columns,
    with_micrometres,
)
from napari_elastica.result import Decomposition
from napari_elastica.smooth.spots.background import SIZE_IN_SIGMAS

Pause = Callable[[], object]
"""Is called now and then, and cancels by raising."""


@dataclass(frozen=True, eq=False)
class Objects:
    """What ``find_objects`` returns.

    Attributes
    ----------
    labels : ndarray of int32
        In the image's shape without its channels and colours. No label is used in two frames.
    table : pandas.DataFrame
        A row for each object, in the order of their labels.
    threshold, diameter : float
        The values in effect. Passing them back gives the same objects.
    """

    labels: Labels = field(repr=False)
    table: pd.DataFrame = field(repr=False)
    threshold: float
    diameter: float
    _background: float = field(repr=False)
    """The background's usual value in ``structure``."""


def find_objects(
    parts: Decomposition[Any],
    *,
    threshold: float | None = None,
    diameter: float | None = None,
    channel: int = 0,
    pixel_size: float | Sequence[float] | None = None,
) -> Objects:
    """Label the objects in ``structure``, split those that touch, and measure them.

    Haze between the objects is subtracted, and each is outlined at about half of its own
    brightness, so dim objects among bright ones keep their size. A watershed of the distance from
    the background splits them at their necks. A stack is labelled frame by frame, with one
    threshold and one diameter.

    Parameters
    ----------
    parts : Decomposition
        Best made with ``task="segment"``. Its ``polarity`` says whether objects are bright or dark.
    threshold : float, optional
        The value of ``structure`` that objects exceed; dark ones stay below it.
    diameter : float, optional
        The width of a usual object, in pixels of the finest axis. What is about half as wide counts
        as debris.
    channel : int
        The channel to find objects in. Brightness is measured in all.
    pixel_size : float or sequence of float, optional
        In micrometres, along the axes that were solved over. It adds columns in that unit.

    Returns
    -------
    Objects
        ``labels``, and a ``table`` with size, shape, position, and brightness in ``foreground``.

    Raises
    ------
    MemoryError
        Before computing a lazy result that will not fit.

    Examples
    --------
    >>> from skimage import data
    >>> from napari_elastica import decompose
    >>> len(find_objects(decompose(data.coins(), task="segment")).table)
    24
    """
    return objects_in(Frames.of(parts, channel), threshold, diameter, pixel_size)


def find_spots(
    parts: Decomposition[Any],
    *,
    threshold: float | None = None,
    objects: Any = None,
    channel: int = 0,
    pixel_size: float | Sequence[float] | None = None,
) -> pd.DataFrame:
    """Find small spots in ``foreground``, to a fraction of a pixel, and measure them.

    Spots are the peaks of a difference of Gaussians that stand out from the noise around them, and
    from any crowd of much fainter peaks.

    Parameters
    ----------
    parts : Decomposition
        Made with ``task="spots"``, which chooses the spots' size and sign. With a ``polarity`` of
        0, both signs are found. Dark spots have negative heights.
    threshold : float, optional
        The least height of a spot above its background, or the least depth of a dark one.
    objects : result of ``find_objects``, or array of int, optional
        Each spot gets the ``label`` that it lies in, or 0. A result's table gets the column
        ``spot_count``.
    channel : int
        The channel to find spots in. Brightness is measured in all.
    pixel_size : float or sequence of float, optional
        In micrometres, along the axes that were solved over. It adds columns in that unit.

    Returns
    -------
    pandas.DataFrame
        A row for each spot, with ``y`` and ``x`` and in a volume ``z``, ``height``,
        ``signal_to_noise`` and ``intensity_sum``.

    Examples
    --------
    >>> from napari_elastica import decompose
    >>> y, x = np.mgrid[:64, :64]
    >>> spot = 900 * np.exp(-((y - 20.3) ** 2 + (x - 41) ** 2) / 4)
    >>> image = np.random.default_rng(0).poisson(100 + spot)
    >>> find_spots(decompose(image, task="spots"))[["y", "x"]].round(1).to_numpy()
    array([[20.3, 41. ]])
    """
    frames = Frames.of(parts, channel)
    table = spots_in(frames, threshold, pixel_size)[0]
    if objects is not None:
        is_found = isinstance(objects, Objects)
        labels = np.asarray(objects.labels if is_found else objects)
        if labels.shape != frames.layout.shape or labels.dtype.kind not in "iub":
            raise ValueError(
                f"objects must be labels of shape {frames.layout.shape}, not {labels.dtype} of "
                f"shape {labels.shape}"
            )
        table["label"] = labels[tuple(np.rint(positions(table, frames)).astype(int).T)].astype(int)
        if is_found:
            count_spots(objects.table, table["label"])
    return table


def objects_in(
    frames: Frames,
    threshold: float | None = None,
    diameter: float | None = None,
    pixel_size: float | Sequence[float] | None = None,
    pause: Pause = lambda: None,
) -> Objects:
    """``find_objects`` for a channel that has been taken."""
    threshold, diameter = checked("threshold", threshold), checked("diameter", diameter, 1)
    sizes, spacing = _pixel_size(pixel_size, frames), frames.layout.spacing
    choice, sampled = choose(frames, threshold, diameter, pause)
    known, labels, count = frames.sampled(), np.zeros(frames.layout.shape, np.int32), 0
    for at in frames:
        pause()
        values, missing = frames.read(frames.structure, at)
        if at in known:
            heights = sampled[known.index(at)]
        else:
            heights = Heights.of(
                choice.sign * values, missing, spacing, choice.diameter, choice.wider
            )
        found = label_frame(heights, choice, missing, frames.noise)
        np.add(found, count, out=labels[at], where=found > 0)
        count += int(found.max())
    table = measure_labels(labels, frames, sizes)
    threshold = choice.threshold if threshold is None else threshold
    return Objects(labels, table, threshold, choice.diameter, choice.level)


def spots_in(
    frames: Frames,
    threshold: float | None = None,
    pixel_size: float | Sequence[float] | None = None,
    pause: Pause = lambda: None,
) -> tuple[pd.DataFrame, float]:
    """``find_spots`` for a channel that has been taken, and about the height that a spot needs."""
    threshold, sizes = checked("threshold", threshold, 0), _pixel_size(pixel_size, frames)
    if frames.spot_width is None:
        raise ValueError(
            'spots must first be lifted off their background; decompose with task="spots"'
        )
    polarity, sigma = frames.parameters.polarity, frames.spot_width / SIZE_IN_SIGMAS
    # A microscope draws spots out in depth, so they span a few planes even if those are far apart.
    sigmas = [max(sigma / step, min(sigma, 1)) for step in frames.layout.spacing]

    def look(at: Any) -> tuple[Peaks, Any]:
        pause()
        values, missing = frames.read(frames.foreground, at)
        return Peaks.of(np.where(missing, 0, values), missing, sigmas, polarity), missing

    known = frames.sampled()
    sampled, rows = [look(at) for at in known], []
    crowd = crowd_height([peaks for peaks, _ in sampled])
    for at in frames:
        peaks, missing = sampled[known.index(at)] if at in known else look(at)
        if threshold is None:
            is_spot = (peaks.ratios > peaks.least_ratio) & (peaks.heights > crowd)
        else:
            is_spot = peaks.heights > threshold
        found = peaks.positions[is_spot]
        columns = frames.columns(at) | dict(zip("zyx"[-len(sigmas) :], found.T, strict=True))
        columns["height"] = (peaks.signs * peaks.heights)[is_spot].astype(float)
        columns["signal_to_noise"] = peaks.ratios[is_spot].astype(float)
        pixels, spots = apertures(found, sigmas, missing)
        for ending, image in frames.measured.items():
            sums = np.bincount(spots, image[at][pixels], len(found))
            columns[f"intensity_sum{ending}"] = sums.astype(float)
        rows.append(columns)
    if threshold is None:
        threshold = max(crowd, *(peaks.least_ratio * peaks.noise for peaks, _ in sampled))
    return with_micrometres(joined(rows), sizes), threshold


def measure_labels(
    labels: Labels, frames: Frames, pixel_size: Sequence[float] | None
) -> pd.DataFrame:
    """The table for any labels, with a row for each in each frame."""
    spacing = np.divide(pixel_size, min(pixel_size)) if pixel_size else frames.layout.spacing
    rows = []
    for at in frames:
        measured = {ending: image[at] for ending, image in frames.measured.items()}
        columns = measure_objects(labels[at], frames.missing(at), measured, list(spacing))
        rows.append({"label": columns.pop("label"), **frames.columns(at), **columns})
    return with_micrometres(joined(rows), pixel_size)


def positions(spots: pd.DataFrame, frames: Frames) -> Any:
    """The spots' coordinates along all axes of the labels."""
    found = np.zeros((len(spots), len(frames.layout.shape)))
    for axis, name in position_columns(frames.layout).items():
        found[:, axis] = spots[name]
    return found


def count_spots(objects: pd.DataFrame, labels: Any) -> None:
    """Give a table of objects the count of spots in each, from the label of each spot."""
    counts = pd.Series(labels).value_counts().reindex(objects["label"], fill_value=0)
    objects["spot_count"] = counts.to_numpy()


def checked(name: str, value: Any, least: float = -math.inf) -> float | None:
    """A finite number that is at least so large, or None."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not (math.isfinite(value) and float(value) >= least):
        bound = f" of at least {least}" * math.isfinite(least)
        raise ValueError(f"{name} must be a finite number{bound}, not {value!r}")
    return float(value)


def _pixel_size(given: Any, frames: Frames) -> tuple[float, ...] | None:
    """A size for each axis. One number is that of the finest axis."""
    if given is None:
        return None
    spacing = frames.layout.spacing
    try:
        sizes = np.multiply(given, spacing if np.ndim(given) == 0 else 1, dtype=float)
    except (TypeError, ValueError):
        sizes = np.empty(0)
    if sizes.shape != (len(spacing),) or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ValueError(f"pixel_size must be 1 or {len(spacing)} positive sizes, not {given!r}")
    return tuple(sizes.tolist())
