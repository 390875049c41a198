"""The soft shadows and highlights of a cartoon.

As in Retinex [1]_, a change of brightness is shading unless it is abrupt or comes with a change of
hue. With L the brightness, or its logarithm for a gain, the shading w minimises

    Σ m |∇w - ∇L|² + ε (1 - m) |∇w|² + a |Δw|² + b w²

where m is 0 on edges and 1 elsewhere. w ignores an edge instead of blurring it, so there is no
halo. It is one value for all colours, so hues stay.

References
----------
.. [1] E. H. Land and J. J. McCann, "Lightness and Retinex Theory", Journal of the Optical Society
   of America 61(1), 1971.
"""

import math
from collections.abc import Generator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from napari_elastica.models.cosine import laplacian_symbol
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.filters import blurred, dot

# The picture is binned to about this length, for which the steps below are meant.
LENGTH_IN_BINS = 240
# This share of the data range is added to the brightness, so that noise near black is no edge.
_BLACK = 0.04
# The step in lightness (the square root of brightness) between bins that gets an edge weight of one
# half. Where hue tells objects apart, a far steeper step can be shading. In a gray image that would
# remove objects.
_GRAY_STEP, _COLOUR_STEP = 0.028, 0.14
# An image counts as half colourful if its hue steps are this share of its lightness steps.
_COLOURFUL = 0.2
# The tails of a soft edge extend this many bins. Counting them as shading would leave a halo.
_TAILS = 1.5
# w is too smooth to follow a sharp step, and would ripple beside it. So a step also gets an edge
# weight of one half if a blur of one bin changes it by this much.
_SHARP_STEP = 0.035
# The step in chromaticity that gets an edge weight of one half.
_HUE_STEP = 0.045
# ε: how firmly w is held level across an edge, and across pixels that are left out.
_ACROSS_EDGES, _ACROSS_HOLES = 0.03, 0.003
# More iterations of conjugate gradients make no visible change.
_NUM_ITER = 12


class Sizes(NamedTuple):
    """Shading lies between these wavelengths."""

    shortest: float
    longest: float


def find_shading(
    cartoon: Floats,
    known: NDArray[np.bool_],
    spacing: Sequence[float],
    sizes: Sizes,
    is_gain: bool,
    steepness: float,
) -> Generator[None, None, Floats]:
    """The shading on the cartoon's grid, or for a gain its logarithm.

    The cartoon holds brightness and any colour differences, with black at 0 and a range of about 1.
    ``steepness`` scales the steps that count as edges.
    """
    brightness = np.maximum(cartoon[0], 0) + np.float32(_BLACK)
    inside = ndimage.minimum_filter(known, 3)
    plain = _off_edges(np.sqrt(brightness), cartoon[1:] / brightness, inside, spacing, steepness)
    weights = inside * (plain + np.float32(_ACROSS_EDGES) * (1 - plain)) + np.float32(_ACROSS_HOLES)
    slopes = _gradient(np.log(brightness) if is_gain else cartoon[0], spacing)
    yield

    symbol = reduce(np.add.outer, map(laplacian_symbol, known.shape, spacing))
    penalty = (sizes.shortest / math.tau * symbol) ** 2 + (math.tau / sizes.longest) ** 2
    preconditioner = (1 / (penalty + weights.mean() * symbol)).astype(np.float32)
    penalty = penalty.astype(np.float32)

    def transformed_divergence(field: Floats) -> Floats:
        return fft.dctn(_negative_divergence(field, spacing), norm="ortho", overwrite_x=True)

    # Conjugate gradients in the DCT domain, where everything but the weights is diagonal.
    residual = transformed_divergence(plain * inside * slopes)
    solution, direction = np.zeros_like(residual), residual * preconditioner
    error = _inner(residual, direction)
    for _ in range(_NUM_ITER):
        if error < 1e-20:
            break
        pixels = fft.idctn(direction, norm="ortho")
        mapped = transformed_divergence(weights * _gradient(pixels, spacing)) + penalty * direction
        step = error / _inner(direction, mapped)
        solution += step * direction
        residual -= step * mapped
        descent = residual * preconditioner
        last, error = error, _inner(residual, descent)
        direction = descent + error / last * direction
        yield
    shading: Floats = fft.idctn(solution, norm="ortho")
    return shading


def _off_edges(
    lightness: Floats,
    chromaticity: Floats,
    inside: NDArray[np.bool_],
    spacing: Sequence[float],
    steepness: float,
) -> Floats:
    """The weight m: 1 where nothing changes abruptly, and 0 on an edge."""

    def squared_slope(values: Floats) -> Floats:
        slopes = _gradient(values, spacing)
        return np.minimum(dot(slopes, slopes), 100) * inside

    of_lightness = squared_slope(lightness)
    of_hue = sum(map(squared_slope, chromaticity), np.zeros_like(lightness))
    ratio = float(of_hue.sum()) / (float(of_lightness.sum()) + 1e-12)
    step = _GRAY_STEP + (_COLOUR_STEP - _GRAY_STEP) * ratio / (ratio + _COLOURFUL**2)
    edge = blurred(of_lightness, _TAILS, spacing) / step**2 + of_hue / _HUE_STEP**2
    edge += squared_slope(lightness - blurred(lightness, 1, spacing)) / _SHARP_STEP**2
    edge /= steepness**2
    plain: Floats = 1 / (1 + edge * edge)
    return plain


def _inner(first: Floats, second: Floats) -> float:
    # Unlike BLAS, this adds up in the same order on any number of threads.
    return float(np.einsum("i,i->", first.ravel(), second.ravel()))


def _gradient(values: Floats, spacing: Sequence[float]) -> Floats:
    """Forward differences, which are 0 on the far faces."""
    slopes = np.zeros((values.ndim, *values.shape), np.float32)
    for axis, step in enumerate(spacing):
        before = [slice(None)] * axis
        slopes[axis][*before, :-1] = np.diff(values, axis=axis) / np.float32(step)
    return slopes


def _negative_divergence(field: Floats, spacing: Sequence[float]) -> Floats:
    """The adjoint of ``_gradient``."""
    total = np.zeros_like(field[0])
    for axis, step in enumerate(spacing):
        component, before = field[axis] / np.float32(step), [slice(None)] * axis
        total -= component
        total[*before, 1:] += component[*before, :-1]
    return total
