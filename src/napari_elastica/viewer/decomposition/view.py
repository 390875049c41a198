"""Where the viewer's sliders and camera stand, in a layer's own pixels.

The viewer has one unit for each axis, the smallest that any layer uses. napari's
``world_to_data`` and ``corner_pixels`` take its coordinates to be in the layer's units.
"""

from itertools import product
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from numpy.typing import ArrayLike, NDArray


def unit_factors(viewer: ViewerModel, layer: Layer) -> NDArray[np.float64]:
    """One of the viewer's units in the layer's, along each axis of the layer."""
    factors = np.ones(layer.ndim)
    pairs = zip(reversed(viewer.dims.units or ()), reversed(layer.units), strict=False)
    for back, (theirs, own) in enumerate(pairs, start=1):
        if theirs != own and theirs.is_compatible_with(own):
            factors[-back] = (1.0 * theirs).m_as(own)
    return factors


def to_pixels(viewer: ViewerModel, layer: Layer, points: ArrayLike) -> NDArray[Any]:
    """A point of the viewer, or rows of them, in the layer's finest pixels."""
    given = np.asarray(points, float)[..., -layer.ndim :]
    own = np.zeros((*given.shape[:-1], layer.ndim))
    own[..., -given.shape[-1] :] = given
    origin = np.asarray(layer.data_to_world(np.zeros(layer.ndim)))
    steps = np.array([layer.data_to_world(step) for step in np.eye(layer.ndim)]) - origin
    return (own * unit_factors(viewer, layer) - origin) @ np.linalg.inv(steps)


def to_viewer(viewer: ViewerModel, layer: Layer, pixel: ArrayLike) -> NDArray[Any]:
    """A pixel of the layer as a point of the viewer. The sliders give the axes that it lacks."""
    point = np.array(viewer.dims.point)
    point[-layer.ndim :] = np.divide(layer.data_to_world(pixel), unit_factors(viewer, layer))
    return point


def corners_on_screen(viewer: ViewerModel) -> NDArray[Any]:
    """The four corners of a 2-D view, as points of the viewer."""
    camera = viewer.scene.camera
    half_size = np.divide(viewer.canvas.viewbox_size(viewer.layers), 2 * camera.zoom)
    corners = np.tile(np.array(viewer.dims.point, float), (4, 1))
    signs = np.array(list(product((-1, 1), repeat=2)))
    corners[:, list(viewer.dims.displayed[-2:])] = camera.center[-2:] + signs * half_size
    return corners
