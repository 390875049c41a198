"""The values of an image and its parts along a line."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Shapes
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from napari_elastica.blocks.computing import as_dask, compute_here
from napari_elastica.job.arrays import ArrayLike, as_floats, as_source
from napari_elastica.viewer.decomposition.view import corners_on_screen, to_pixels, to_viewer
from napari_elastica.viewer.layers.slices import small_view

_MAX_SAMPLES = 2048
_LINE_POINTS = 2.5
_TRIED_ROWS, _ROW_SAMPLES = 65, 512


class Probe(NamedTuple):
    """An array, and the pixels of it that a line passes."""

    data: ArrayLike
    pixels: NDArray[np.intp]
    """One row for each sample."""

    def read(self, check: Callable[..., object]) -> NDArray[np.float64]:
        """The values, as the mean of the colours. Outside the array they are NaN."""
        values = np.full(len(self.pixels), np.nan)
        sides = self.data.shape[: self.pixels.shape[1]]
        inside = ((self.pixels >= 0) & (self.pixels < sides)).all(1)
        if inside.any():
            at = tuple(self.pixels[inside].T)
            if isinstance(self.data, np.ndarray):
                found = self.data[at]
            else:
                blocks = as_dask(self.data, getattr(self.data, "chunks", "auto"))
                (found,) = compute_here(1, [blocks.vindex[at]], check)
            values[inside] = as_floats(found, np.float64).reshape(len(found), -1)[:, :3].mean(1)
        return values


def add_line(viewer: ViewerModel, source: Image) -> Shapes:
    """A line through the objects of a source that are on screen, ready to be dragged."""
    dims, shape = viewer.dims, np.array(source.level_shapes[0][: source.ndim])
    bounds = [to_viewer(viewer, source, corner) for corner in (0 * shape, shape - 1)]
    seen = corners_on_screen(viewer)
    low, high = np.clip([seen.min(0), seen.max(0)], np.min(bounds, 0), np.max(bounds, 0))
    ends = np.array([(low + high) / 2] * 2)
    across = dims.displayed[-1]
    ends[:, across] = np.interp((0.05, 0.95), (0, 1), (low[across], high[across]))
    if dims.ndisplay == 2:
        down, extent = dims.displayed[0], np.array(bounds)
        height = np.diff(extent[:, down]) + 1e-30
        seen_rows = (np.array([low[down], high[down]]) - extent[0, down]) / height
        ends[:, down] = np.interp(_busiest_row(source, *sorted(seen_rows)), (0, 1), extent[:, down])
    # A line of two axes is there on every plane, but only the last two can be had alone.
    ndim = 2 if min(dims.displayed[-2:]) == dims.ndim - 2 else dims.ndim
    steps = np.array([axis.step for axis in dims.range[-ndim:]])
    line = viewer.add_shapes(
        [ends[:, -ndim:] / steps],
        shape_type="line",
        name="profile line",
        edge_color="yellow",
        edge_width=_LINE_POINTS / viewer.scene.camera.zoom / steps[across - dims.ndim],
        scale=steps,
        units=dims.units and dims.units[-ndim:],
    )
    line.mode = "select"
    line.selected_data = {0}
    return line


def _busiest_row(source: Image, first: float, last: float) -> float:
    """The row that crosses most objects. All three numbers are shares of the image's height."""
    pixels = small_view(source)
    if pixels is None or pixels.ndim != 2 + source.rgb:
        return (first + last) / 2
    step = max(pixels.shape[1] // _ROW_SAMPLES, 1)
    rows = first + (last - first) * np.linspace(0.1, 0.9, _TRIED_ROWS)
    picked = pixels[np.rint(rows.clip(0, 1) * (len(pixels) - 1)).astype(int), ::step]
    values = np.nan_to_num(as_floats(picked, np.float64)).reshape(*picked.shape[:2], -1).mean(2)
    # This leaves what is wider than noise and narrower than shading.
    objects = uniform_filter1d(values, 5) - uniform_filter1d(values, values.shape[1] // 4 + 1)
    return float(rows[np.abs(objects).mean(1).argmax()]) if objects.any() else (first + last) / 2


def points_along(viewer: ViewerModel, line: Shapes, source: Image) -> tuple[NDArray[Any], float]:
    """Points of the viewer along the shape that is selected or else last, and its length in pixels.

    They lie in the plane on screen, about one of the source's pixels apart.
    """
    vertices = line.data[max(line.selected_data, default=-1)]
    corners = np.array([to_viewer(viewer, line, vertex) for vertex in vertices])
    for axis in viewer.dims.order[:-2]:
        corners[:, axis] = viewer.dims.point[axis]
    legs = np.linalg.norm(np.diff(to_pixels(viewer, source, corners), axis=0), axis=1)
    reached = np.concatenate([[0], np.cumsum(legs)])
    at = np.linspace(0, reached[-1], min(round(reached[-1]) + 1, _MAX_SAMPLES))
    return np.transpose([np.interp(at, reached, along) for along in corners.T]), float(reached[-1])


def probe(viewer: ViewerModel, layer: Image, points: NDArray[Any]) -> Probe:
    """Where a layer's values at these points lie, in the level that is on screen."""
    level = layer.data_level
    factors = layer.downsample_factors[level][: layer.ndim]
    pixels = (to_pixels(viewer, layer, points) + 0.5) / factors
    data = layer.data[level] if layer.multiscale else layer.data
    return Probe(as_source(data), np.floor(pixels).astype(np.intp))
