"""The soft shadows and highlights of a cartoon.

As in Retinex [1]_, a change of brightness is shading unless it is abrupt or comes with a change of
hue. With L the brightness, or its logarithm for a gain, the shading w minimises

    Σ (m + s) |∇w - ∇L|² + ε (1 - m) |∇w|² + a |Δw|² + b w²

where m is 0 on edges and in hair, and 1 elsewhere. w ignores an edge instead of blurring it, and s
is large where the picture is plain, so a backdrop gets no halo. b is larger in hair, which then
keeps its brightness, and where w is high, so that a face takes the colour of its lit side. w is one
value for all colours, so hues stay.

References
----------
.. [1] E. H. Land and J. J. McCann, "Lightness and Retinex Theory", Journal of the Optical Society
   of America 61(1), 1971.
"""

import math
from collections.abc import Callable, Generator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.cosine import laplacian_symbol
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.filters import blurred, dot, odd_sides
from napari_elastica.models.morphology import erosion
from napari_elastica.models.quantiles import median
from napari_elastica.smooth.cartoon.texture_map import over_areas

# The picture is binned to about this length, for which the steps below are meant.
LENGTH_IN_BINS = 240
# This share of the data range is added to the brightness, so that noise near black is no edge.
_BLACK = 0.03
# The step in lightness (the square root of brightness) between bins that gets an edge weight of one
# half. Where hue tells objects apart, a far steeper step can be shading. In a gray image that would
# remove objects.
_GRAY_STEP, _COLOUR_STEP = 0.028, 0.06
# An image counts as half colourful if its hue steps are this share of its lightness steps.
_COLOURFUL = 0.2
# The tails of a soft edge extend this many bins. Counting them as shading would leave a halo.
_TAILS = 1.5
# w is too smooth to follow a sharp step, and would ripple beside it. So a step also gets an edge
# weight of one half if a blur of one bin changes it by this much.
_SHARP_STEP = 0.064
# The step in chromaticity that gets an edge weight of one half.
_HUE_STEP = 0.05
# ε: how firmly w is held level across an edge, and across pixels that are left out.
_ACROSS_EDGES, _ACROSS_HOLES = 0.005, 0.003
# s, and the relative slope at which it is halved. It holds in areas of at least this radius.
_FIRM, _PLAIN_SLOPE, _PLAIN_RADIUS = 30, 0.003, 3
# It reaches this many bins beyond such an area, so that w changes inside the object next to it.
_RIM = 2
# Grain of this share of the brightness, over an area this wide, gets an edge weight of one half.
_HAIR, _HAIR_WIDTH = 0.032, 13
# Hair exceeds the picture's median grain by this many times, so that a lawn can lie in shadow.
_USUAL_GRAIN = 2
# What is added to b in hair, and where w is high: by this much above its median.
_IN_HAIR, _WHERE_HIGH, _HIGH = 0.025, 0.007, 0.01
# A highlight is paler than its surface, and would leave a gray patch if all of it were shading. So
# this share of a fall in log(saturation + _PALE) is taken off the rise in L.
_GLOSS, _PALE = 0.5, 0.15
# Iterations of conjugate gradients, before and after b is raised where w is high.
_NUM_ITER = 8, 19


class Sizes(NamedTuple):
    """Shading lies between these wavelengths."""

    shortest: float
    longest: float


class Scene(NamedTuple):
    """A cartoon on bins."""

    colours: Floats
    """Brightness and any colour differences, with black at 0 and a range of about 1."""
    grain: Floats
    """The power of the picture's finest detail."""
    known: NDArray[np.bool_]
    spacing: Sequence[float]


def find_shading(
    scene: Scene, sizes: Sizes, is_gain: bool, steepness: float
) -> Generator[None, None, Floats]:
    """The shading on the scene's grid, or for a gain its logarithm.

    ``steepness`` scales the steps that count as edges.
    """
    colours, _, known, spacing = scene
    brightness = np.maximum(colours[0], 0) + np.float32(_BLACK)
    chromaticity, inside = colours[1:] / brightness, ndimage.minimum_filter(known, 3)
    hair = _hair(scene, brightness, inside)
    edge = _edges(np.sqrt(brightness), chromaticity, inside, spacing) / steepness**2 + hair
    soft = 1 / (1 + edge * edge)
    slopes = gradient(np.log(brightness) if is_gain else colours[0], spacing)
    relative = slopes / np.float32(steepness**2) / (1 if is_gain else brightness)
    power = (dot(relative, relative).clip(max=1) / _PLAIN_SLOPE**2).astype(np.float32)
    firm = _FIRM * _plain(power, spacing)
    weights = inside * (soft + firm + _ACROSS_EDGES * (1 - soft)) + np.float32(_ACROSS_HOLES)
    followed = soft + firm / (1 + (power / 4) ** 2)  # w stays level on a plain area's contour
    if is_gain and len(chromaticity):
        paling = gradient(np.log(np.sqrt(dot(chromaticity, chromaticity)) + _PALE), spacing)
        slopes = np.clip(slopes + _GLOSS * paling, np.minimum(slopes, 0), np.maximum(slopes, 0))
    yield

    symbol = reduce(np.add.outer, map(laplacian_symbol, known.shape, spacing))
    penalty = (sizes.shortest / math.tau * symbol) ** 2 + (math.tau / sizes.longest) ** 2
    preconditioner = (1 / (penalty + weights.mean() * symbol)).astype(np.float32)
    penalty, anchor = penalty.astype(np.float32), _IN_HAIR * hair * hair / (1 + hair * hair)

    def mapped(spectrum: Floats) -> Floats:
        pixels = fft.idctn(spectrum, norm="ortho")
        pulls = _negative_divergence(weights * gradient(pixels, spacing), spacing) + anchor * pixels
        found: Floats = fft.dctn(pulls, norm="ortho", overwrite_x=True) + penalty * spectrum
        return found

    # In the DCT domain, everything but the weights and the anchor is diagonal.
    wanted = fft.dctn(_negative_divergence(followed * inside * slopes, spacing), norm="ortho")
    solution = yield from _conjugate_gradients(mapped, wanted.copy(), preconditioner, _NUM_ITER[0])
    draft = fft.idctn(solution, norm="ortho")
    anchor += (
        np.float32(_WHERE_HIGH) * known * np.clip((draft - median(draft[known])) / _HIGH - 1, 0, 1)
    )
    left = wanted - mapped(solution)
    solution += yield from _conjugate_gradients(mapped, left, preconditioner, _NUM_ITER[1])
    shading: Floats = fft.idctn(solution, norm="ortho")
    return shading


def _conjugate_gradients(
    mapped: Callable[[Floats], Floats], residual: Floats, preconditioner: Floats, num_iter: int
) -> Generator[None, None, Floats]:
    """Solve ``mapped(x) = residual``, and overwrite the residual."""
    solution, direction = np.zeros_like(residual), residual * preconditioner
    error = _inner(residual, direction)
    for _ in range(num_iter):
        if error < 1e-20:
            break
        image = mapped(direction)
        step = error / _inner(direction, image)
        solution += step * direction
        residual -= step * image
        descent = residual * preconditioner
        last, error = error, _inner(residual, descent)
        direction = descent + error / last * direction
        yield
    return solution


def _hair(scene: Scene, brightness: Floats, inside: NDArray[np.bool_]) -> Floats:
    """Above 1 in areas that have much more grain for their brightness than most of the picture."""
    shape, spacing = brightness.shape, scene.spacing
    relative = scene.grain * inside / (brightness + np.float32(2 * _BLACK)) ** 2
    grain = box_mean(relative, odd_sides(3, spacing, shape))
    # The areas are grown further than the box has eroded them, to take in a soft hairline.
    grain = over_areas(grain, odd_sides(_HAIR_WIDTH / 2, spacing, shape), _HAIR_WIDTH, spacing)
    grain = blurred(grain, _TAILS, spacing)
    usual = np.float32(median(grain[scene.known]))
    return (grain - usual).clip(0) / (_HAIR**2 + _USUAL_GRAIN * usual)


def _plain(power: Floats, spacing: Sequence[float]) -> Floats:
    """Near 1 in areas where a slope's power is below 1, and on their contours. 0 elsewhere."""
    steepest: Floats = -erosion(-power, [_PLAIN_RADIUS / step for step in spacing])
    steepest = erosion(steepest, [(_PLAIN_RADIUS + _RIM) / step for step in spacing])
    return np.reciprocal(1 + steepest * steepest, dtype=np.float32)


def _edges(
    lightness: Floats, chromaticity: Floats, inside: NDArray[np.bool_], spacing: Sequence[float]
) -> Floats:
    """Above 1 on an edge, and near 0 where nothing changes abruptly."""

    def squared_slope(values: Floats) -> Floats:
        slopes = gradient(values, spacing)
        return np.minimum(dot(slopes, slopes), 100) * inside

    of_lightness = squared_slope(lightness)
    of_hue = sum(map(squared_slope, chromaticity), np.zeros_like(lightness))
    ratio = float(of_hue.sum()) / (float(of_lightness.sum()) + 1e-12)
    step = _GRAY_STEP + (_COLOUR_STEP - _GRAY_STEP) * ratio / (ratio + _COLOURFUL**2)
    edge: Floats = blurred(of_lightness, _TAILS, spacing) / step**2 + of_hue / _HUE_STEP**2
    edge += squared_slope(lightness - blurred(lightness, 1, spacing)) / _SHARP_STEP**2
    return edge


def _inner(first: Floats, second: Floats) -> float:
    # Unlike BLAS, this adds up in the same order on any number of threads.
    return float(np.einsum("i,i->", first.ravel(), second.ravel()))


def gradient(values: Floats, spacing: Sequence[float]) -> Floats:
    """Forward differences, which are 0 on the far faces."""
    slopes = np.zeros((values.ndim, *values.shape), np.float32)
    for axis, step in enumerate(spacing):
        before = [slice(None)] * axis
        slopes[axis][*before, :-1] = np.diff(values, axis=axis) / np.float32(step)
    return slopes


def _negative_divergence(field: Floats, spacing: Sequence[float]) -> Floats:
    """The adjoint of ``gradient``."""
    total = np.zeros_like(field[0])
    for axis, step in enumerate(spacing):
        component, before = field[axis] / np.float32(step), [slice(None)] * axis
        total -= component
        total[*before, 1:] += component[*before, :-1]
    return total
