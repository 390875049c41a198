"""Separate the stripes of one plane from its content.

For an image f with vertical stripes s, minimise

    Σ_d c_d Σ log(ε² + local mean of (D_d (f − s))²)  +  Σ |ŝ|² / P

where D_d is the difference between columns d apart, ŝ is the cosine transform of s, and P is the
stripes' spectrum. The first term asks that what remains be flat, and grows so slowly that edges and
bright objects barely count. The second is diagonal in frequency, as in VSNR [1]_, whose first term
is total variation. The logarithm is minimised by reweighted least squares, and each weighted
problem by conjugate gradients. Where ``uneven`` finds a patch of stronger stripes, s is such a
field times a smooth factor. Last, ``broad`` gives the image its own profile back.

References
----------
.. [1] J. Fehrenbach, P. Weiss and C. Lorenzo, "Variational algorithms to remove stationary noise:
   applications to microscopy imaging", IEEE Transactions on Image Processing 21(10), 2012.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_elastica.models.cosine import laplacian_symbol
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.problem import Staged
from napari_elastica.steps.stripes import description, shearing
from napari_elastica.steps.stripes.broad import baseline, without_profile
from napari_elastica.steps.stripes.description import Stripes, orientation, step_power
from napari_elastica.steps.stripes.measuring import strength_in
from napari_elastica.steps.stripes.uneven import bad_lines, local_strength

ByDistance = dict[int, Floats]

# Each distance d and its factor c_d. Near columns see fine stripes between edges, and far ones see
# broad stripes through noise.
_DISTANCES = {1: 0.2, 4: 0.1, 16: 0.05}
# ε in each round of reweighting, as a share of the stripes' strength.
_FLOORS = (0.3, 0.15, 0.1, 0.07)
_ITERATIONS = 8
# Steps of more than this many times the usual size are edges or fibres, however straight.
_EDGE = 6
# Frequencies across the stripes below this, in radians per pixel, belong to the image's content.
_SLOWEST = 0.01
# The stripes are solved with this many rows per stripe length. A row spans at most 32 pixels.
_ROWS_PER_LENGTH, _MOST_PIXELS = 8, 32
# Multiplicative stripes change no pixel by a factor above exp of this.
_MOST_GAIN = 3.0
# A plane of a stack is solved with at most this multiple of the strength that it shows itself.
_MOST_EXCESS = 3
_LARGEST = float(np.finfo(np.float32).max)


def find_stripes(image: NDArray[Any], stripes: Stripes, in_stack: bool = False) -> Staged[Floats]:
    """The stripes of a plane of shape (colours, height, width), as values to subtract from it.

    Pixels that are masked or not finite are left out of the fit, and get 0, as do clipped areas.
    A plane in a stack may have far weaker stripes than those described, or none.
    """
    estimate = np.zeros(image.shape, np.float32)
    if not stripes.strength:
        return estimate
    transposed, slope = orientation(stripes.angle)
    for colour, out in zip(shearing.as_planes(image), estimate, strict=True):
        plane, out = (colour.T, out.T) if transposed else (colour, out)
        out[...] = yield from _find_vertical(plane, slope, stripes, in_stack)
    return estimate


def _find_vertical(
    plane: NDArray[Any], slope: float, stripes: Stripes, in_stack: bool
) -> Staged[NDArray[Any]]:
    level = shearing.typical(abs(plane) if stripes.multiplicative else plane)
    zero, unit = (0, level or 1) if stripes.multiplicative else (level, stripes.strength)
    frame = shearing.to_frame(shearing.scaled(plane, zero, unit), slope)
    # Bad lines go before the logarithm, since no gain restores a line that reads 0.
    lines = bad_lines(frame)
    frame, strength = frame - lines, 1.0
    if stripes.multiplicative:
        frame, strength = shearing.logarithm(frame), stripes.strength
    if in_stack:
        strength = min(strength, max(_MOST_EXCESS * strength_in(frame, stripes), strength / 100))
    yield
    visible = shearing.visibility(frame) if stripes.multiplicative else np.ones_like(frame)
    frame = shearing.scaled(frame, 0, strength)
    pixels = min(stripes.length / _ROWS_PER_LENGTH, _MOST_PIXELS)
    group = max(int(pixels / shearing.BIN), 1)
    offsets = baseline(frame)
    estimate = offsets + (yield from _solve(frame - offsets, visible, group, stripes))

    def restored(values: Floats, scale: float) -> NDArray[Any]:
        return shearing.from_frame(values, slope, plane.shape) * np.float32(min(scale, _LARGEST))

    if stripes.multiplicative:
        found = restored(lines, unit) if lines.any() else 0
        gain = restored(estimate, strength).clip(-_MOST_GAIN, _MOST_GAIN)
        found = found - (plane - found) * np.expm1(-gain)
    else:
        found = restored(estimate * np.float32(strength) + lines, unit)
    return np.where(np.isnan(plane), 0, found)


def _solve(frame: Floats, visible: Floats, group: int, stripes: Stripes) -> Staged[Floats]:
    """The stripes of a frame, in units of their strength. Groups of rows are solved as one."""
    height, width = frame.shape
    shape = -(-height // group), fft.next_fast_len(width, real=True)
    extra = (0, shape[0] * group - height), (0, shape[1] - width)
    frame, visible = np.pad(frame, extra, constant_values=np.nan), np.pad(visible, extra, "edge")
    steps = {d: shearing.differences(frame, d) for d in _DISTANCES if d < shape[1]}
    amplitude = _amplitude(shape, group * shearing.BIN, stripes)
    local = local_strength(frame, group, stripes)
    variance = shearing.stretch_rows(local, group, len(frame)) ** 2
    coefficients, estimate = np.zeros(shape, np.float32), np.zeros_like(frame)
    meters = {d: shearing.power_meter(known) for d, (_, known) in steps.items()}
    # The local power of each distance's steps, without the stripes that were found so far.
    powers = {d: meters[d](step) for d, (step, _) in steps.items()}
    factors, noise = {}, shearing.typical(powers[1]) if steps else 0.0
    for d, (_, known) in steps.items():
        expected = np.float32(step_power(stripes.width, [d])[0]) * variance[:, d:]
        usual = np.maximum(expected, noise + 1e-6)
        factors[d] = _DISTANCES[d] * _off_edges(powers[d], known, usual)
    least = variance / visible
    for number, floor in enumerate(_FLOORS):
        weights, target = {}, np.zeros(shape, np.float32)
        for d, (step, known) in steps.items():
            if number:  # the first round has no estimate to subtract
                powers[d] = meters[d]((step - (estimate[:, d:] - estimate[:, :-d])) * known)
            weight = factors[d] / (powers[d] + floor**2 * least[:, d:])
            weights[d] = weight.reshape(shape[0], group, -1).sum(axis=1)
            _spread((weight * step).reshape(shape[0], group, -1).sum(axis=1), d, target)
        _conjugate_gradients(coefficients, amplitude, local, weights, target)
        coarse = local * fft.idctn(amplitude * coefficients, norm="ortho")
        estimate = shearing.stretch_rows(coarse, group, len(frame))
        yield
    spectrum = description.spectrum_across(shape[1], stripes.width)
    coarse = local * without_profile(coarse / local, spectrum, stripes.width)
    return shearing.stretch_rows(coarse, group, len(frame))[:height, :width]


def _off_edges(power: Floats, known: Floats, usual: Floats) -> Floats:
    """1 where steps are known, falling to 0 where they are too large for stripes and for noise."""
    return known / (1 + np.minimum(power / (_EDGE**2 * usual), 1e6) ** 2)


def _amplitude(shape: tuple[int, int], spacing: int, stripes: Stripes) -> Floats:
    """The square root of the stripes' spectrum P."""
    symbol = laplacian_symbol(shape[1])
    across = description.spectrum_across(shape[1], stripes.width) * symbol / (symbol + _SLOWEST**2)
    power = np.outer(description.spectrum_along(shape[0], spacing, stripes.length), across)
    # The floor keeps float32 away from subnormal numbers, which are slow.
    return np.sqrt(np.where(power > 1e-12, power, 0)).astype(np.float32)


def _conjugate_gradients(
    coefficients: Floats, amplitude: Floats, local: Floats, weights: ByDistance, target: Floats
) -> None:
    """Improve ŝ / √P in place, for (Σ D_dᵀ weights D_d + 1 / P) s = target."""

    def apply(values: Floats) -> Floats:
        estimate = local * fft.idctn(amplitude * values, norm="ortho", overwrite_x=True)
        total = np.zeros_like(estimate)
        for d, weight in weights.items():
            _spread(weight * (estimate[:, d:] - estimate[:, :-d]), d, total)
        return values + amplitude * fft.dctn(local * total, norm="ortho", overwrite_x=True)

    # With even weights the problem would be diagonal in frequency. That is the preconditioner.
    frequency = np.pi * np.arange(target.shape[1]) / target.shape[1]
    symbol = sum(
        (weight * local[:, d:] ** 2).mean() * (2 - 2 * np.cos(d * frequency))
        for d, weight in weights.items()
    )
    inverse = (1 / (1 + amplitude**2 * symbol)).astype(np.float32)
    residual = amplitude * fft.dctn(local * target, norm="ortho") - apply(coefficients)
    direction = inverse * residual
    size = float((residual * direction).sum())
    for _ in range(_ITERATIONS):
        if size < 1e-6:
            break
        applied = apply(direction)
        step = size / float((direction * applied).sum())
        coefficients += step * direction
        residual -= step * applied
        preconditioned = inverse * residual
        size, before = float((residual * preconditioned).sum()), size
        direction = preconditioned + size / before * direction


def _spread(values: Floats, distance: int, total: Floats) -> None:
    """Add the adjoint of the difference between columns."""
    total[:, distance:] += values
    total[:, :-distance] -= values
