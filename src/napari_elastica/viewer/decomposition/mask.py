"""A Labels or Shapes layer as a mask for a source, wherever they lie and whatever their units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer, Shapes
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from napari_elastica.files.image import ImageFile
from napari_elastica.files.lazy import Converted
from napari_elastica.job.arrays import ArrayLike, as_source, load
from napari_elastica.viewer.decomposition.axes import Axes
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.decomposition.view import to_pixels, to_viewer

Grid = list[NDArray[np.intp]]
"""The positions that are asked for along each axis."""

_ELLIPSE_CORNERS = 128
_OPEN_SHAPES = ("line", "path")


@dataclass(frozen=True)
class _Drawn:
    """A mask whose pieces are made when they are read, so that it takes no memory."""

    shape: tuple[int, ...]
    draw: Callable[[Grid], NDArray[np.bool_]]
    dtype: np.dtype[Any] = np.dtype(bool)  # noqa: RUF009 - it is frozen

    def __getitem__(self, index: tuple[slice, ...]) -> NDArray[np.bool_]:
        return self.draw([np.arange(n)[cut] for n, cut in zip(self.shape, index, strict=True)])


class _Outline(NamedTuple):
    place: tuple[int, ...]
    """Where it was drawn, along the axes that are not the plane's."""
    corners: NDArray[np.float64]


def with_mask(viewer: ViewerModel, source: Source, mask: Any, invert: bool = False) -> Source:
    """The source with a mask: None, an array, or a Labels or Shapes layer.

    An inverted one marks the pixels to leave out.
    """
    mask = getattr(mask, "__wrapped__", mask)
    if not isinstance(mask, Layer):
        mask = _Inverted(as_source(mask)) if invert and mask is not None else mask
        return replace(source, mask=mask)
    if isinstance(mask, Labels | Shapes) and is_empty(mask):
        if invert:  # nothing is left out yet
            return source
        how = "paint where pixels" if isinstance(mask, Labels) else "draw around the pixels that"
        raise ValueError(f"the mask '{mask.name}' is empty; {how} count")
    drawn = drawn_over(viewer, source, mask)
    drawn = _Inverted(drawn) if invert else drawn
    return replace(source, mask=drawn, mask_layer=mask, is_mask_inverted=invert)


def drawn_over(viewer: ViewerModel, source: Source, mask: Layer) -> ArrayLike:
    """True for the source's pixels that a layer's labels or shapes cover."""
    if not isinstance(mask, Labels | Shapes):
        raise TypeError(f"a mask is an array, Labels or Shapes, not {type(mask).__name__}")
    ndim = source.layer.ndim
    shape = [n if axis >= ndim - mask.ndim else 1 for axis, n in enumerate(source.layout.shape)]
    make = _from_labels if isinstance(mask, Labels) else _from_shapes
    return make(viewer, source, mask, tuple(shape[:ndim]))


def is_empty(mask: Labels | Shapes) -> bool:
    """Whether a layer is known to cover no pixel."""
    if isinstance(mask, Shapes):
        return all(kind in _OPEN_SHAPES for kind in mask.shape_type)
    data = mask.data[0] if mask.multiscale else mask.data
    return isinstance(data, np.ndarray) and not data.any()


class _Inverted:
    """True where a mask is 0."""

    def __init__(self, mask: ArrayLike) -> None:
        self.mask, self.shape, self.dtype = mask, tuple(mask.shape), np.dtype(bool)

    def __getitem__(self, index: tuple[slice, ...]) -> NDArray[np.bool_]:
        return load(self.mask[index], alone=True) == 0


def as_image(
    viewer: ViewerModel, layer: Layer | None, mask: Layer, invert: bool
) -> ImageFile | None:
    """A mask in the pixels of an image layer, with its axes, and upright as a batch reads files."""
    if layer is None:
        raise ValueError(f"select the image that the mask '{mask.name}' was drawn on")
    axes = Axes.of(layer)
    source = Source.of(viewer, layer, channel_axis=axes.channel_axis)
    if (drawn := with_mask(viewer, source, mask, invert).mask) is None:
        return None
    return axes.header.turned(ImageFile(Converted(drawn, np.asarray), axes.letters))


def _from_labels(
    viewer: ViewerModel, source: Source, labels: Labels, shape: tuple[int, ...]
) -> ArrayLike:
    data = as_source(labels.data[0] if labels.multiscale else labels.data)
    pixels = (np.eye(len(shape) + 1, len(shape), -1) + 0.5) * source.downsampling - 0.5
    places = to_pixels(viewer, labels, [to_viewer(viewer, source.layer, at) for at in pixels])
    return _Drawn(shape, partial(_look_up, data, places[0], (places[1:] - places[0]).round(9)))


def _look_up(
    data: ArrayLike, origin: NDArray[Any], steps: NDArray[Any], grid: Grid
) -> NDArray[np.bool_]:
    """Whether the nearest pixel has a label. ``steps`` has a row for each axis of the grid."""
    axes, inside, picks = np.ix_(*grid), np.ones(tuple(map(len, grid)), bool), []
    for start, along, length in zip(origin, steps.T, data.shape, strict=True):
        exact = start + sum(step * at for step, at in zip(along, axes, strict=True) if step)
        at = np.floor(exact + 0.5 + 1e-6).astype(np.intp)
        inside &= (at >= 0) & (at < length)
        picks.append(at.clip(0, length - 1))
    box = load(data[tuple(slice(at.min(), at.max() + 1) for at in picks)], alone=True)
    return inside & (box[tuple(at - at.min() for at in picks)] != 0)


def _from_shapes(
    viewer: ViewerModel, source: Source, shapes: Shapes, shape: tuple[int, ...]
) -> ArrayLike:
    plane, outlines = list(source.layout.axes[-2:]), []
    for corners, kind in zip(shapes.data, shapes.shape_type, strict=True):
        if kind not in _OPEN_SHAPES:
            points = [to_viewer(viewer, shapes, corner) for corner in corners]
            pixels = (to_pixels(viewer, source.layer, points) + 0.5) / source.downsampling - 0.5
            place = tuple(np.delete(np.rint(pixels[0]), plane).astype(int).tolist())
            outline = _ellipse(pixels) if kind == "ellipse" else pixels
            outlines.append(_Outline(place, outline[:, plane]))
    if len({outline.place for outline in outlines}) == 1:
        shape = tuple(n if axis in plane else 1 for axis, n in enumerate(shape))
    return _Drawn(shape, partial(_fill, outlines, plane))


def _ellipse(box: NDArray[Any]) -> NDArray[Any]:
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS)[:, np.newaxis]
    across = np.cos(angles) * (box[1] - box[0]) + np.sin(angles) * (box[3] - box[0])
    return box.mean(0) + across / 2


def _fill(outlines: list[_Outline], plane: list[int], grid: Grid) -> NDArray[np.bool_]:
    """Each plane takes the shapes of the nearest plane that has any."""
    others = [at for axis, at in enumerate(grid) if axis not in plane]
    rows, columns = (grid[axis] for axis in plane)
    first, step = (rows[0], columns[0]), [np.diff(at).max(initial=1) for at in (rows, columns)]
    filled = np.zeros((*map(len, others), len(rows), len(columns)), bool)
    for index in np.ndindex(filled.shape[:-2]):
        here = [at[k] for at, k in zip(others, index, strict=True)]
        nearest = min(outlines, key=lambda drawn: abs(np.subtract(drawn.place, here)).sum()).place
        picture = Image.new("1", (len(columns), len(rows)))
        for corners in (drawn.corners for drawn in outlines if drawn.place == nearest):
            xy = np.rint((corners - first) / step)[:, ::-1]
            ImageDraw.Draw(picture).polygon(xy.ravel().tolist(), 1)
        filled[index] = np.asarray(picture)
    return np.moveaxis(filled, (-2, -1), plane)
