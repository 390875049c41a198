"""Measure objects and spots. Columns have scikit-image's names, and further ones in micrometres."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from napari_elastica.job.layout import Layout
from napari_elastica.models.binning import grown
from napari_elastica.models.dtypes import Flags, Floats
from napari_elastica.objects.frames import frame_names
from napari_elastica.objects.splitting import Labels, edge_labels

Columns = dict[str, Any]
_LENGTHS = ("equivalent_diameter_area", "axis_major_length", "axis_minor_length")


def measure_objects(
    labels: Labels, missing: Flags, measured: dict[str, Floats], spacing: Sequence[float]
) -> Columns:
    """The columns for the objects of a frame.

    The values are those of ``regionprops_table``, which takes longer than the decomposition where
    objects are many. Lengths are in the finest pixels, and ``area`` counts pixels.
    """
    at, ndim = np.nonzero(labels), labels.ndim
    order = np.argsort(labels[at], kind="stable")
    at = tuple(along[order] for along in at)
    numbers, starts, area = np.unique(labels[at], return_index=True, return_counts=True)
    count, rows = len(numbers), np.repeat(np.arange(len(numbers)), area)

    def mean(values: NDArray[Any]) -> NDArray[np.float64]:
        return np.bincount(rows, values, count) / area

    centroid = [mean(along) for along in at]
    offsets = [(at[axis] - centroid[axis][rows]) * spacing[axis] for axis in range(ndim)]
    moments = np.zeros((count, ndim, ndim))
    for first, second in zip(*np.tril_indices(ndim), strict=True):
        moments[:, first, second] = mean(offsets[first] * offsets[second])
    # The axes of the ellipse or ellipsoid that has these moments.
    minor, *_, major = 2 * np.sqrt((ndim + 2) * np.linalg.eigvalsh(moments).clip(0)).T
    cut = edge_labels(labels)
    if missing.any():
        cut = np.r_[cut, labels[grown(missing, 1)]]
    columns: Columns = {
        "label": numbers.astype(int),
        "area": area,
        "equivalent_diameter_area": (2 * ndim / math.pi * area * math.prod(spacing)) ** (1 / ndim),
        "axis_major_length": major,
        "axis_minor_length": minor,
        "eccentricity": np.sqrt(np.maximum(major**2 - minor**2, 0)) / major.clip(1e-9),
        **{f"centroid-{axis}": values for axis, values in enumerate(centroid)},
        "touches_border": np.isin(numbers, cut),
    }
    for ending, image in measured.items():
        values = image[at].astype(float)
        means = mean(values)
        columns[f"intensity_mean{ending}"], columns[f"intensity_sum{ending}"] = means, means * area
        columns[f"intensity_std{ending}"] = np.sqrt(mean((values - means[rows]) ** 2))
        columns[f"intensity_min{ending}"] = np.minimum.reduceat(values, starts)
        columns[f"intensity_max{ending}"] = np.maximum.reduceat(values, starts)
    return columns


def position_columns(layout: Layout) -> dict[int, str]:
    """The column of a spot's position along each axis."""
    return frame_names(layout) | dict(zip(layout.axes[::-1], "xyz", strict=False))


def joined(frames: Sequence[Columns]) -> pd.DataFrame:
    """One table for all frames."""
    return pd.concat([pd.DataFrame(columns) for columns in frames], ignore_index=True)


def with_micrometres(table: pd.DataFrame, pixel_size: Sequence[float] | None) -> pd.DataFrame:
    """Add a column in micrometres for each size and position, if the pixel size is known."""
    if pixel_size is None:
        return table
    ndim, more = len(pixel_size), {}
    if "area" in table:
        more["area_um2" if ndim == 2 else "volume_um3"] = table["area"] * math.prod(pixel_size)
    sizes = dict.fromkeys(_LENGTHS, min(pixel_size))
    sizes |= {f"centroid-{axis}": size for axis, size in enumerate(pixel_size)}
    sizes |= dict(zip("zyx"[-ndim:], pixel_size, strict=True))
    more |= {f"{name}_um": table[name] * size for name, size in sizes.items() if name in table}
    return table.assign(**more)
