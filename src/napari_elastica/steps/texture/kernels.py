"""Collaborative filtering, as in BM3D: shrink the 3-D spectrum of each group of similar blocks.

A group is transformed along its blocks' rows, their columns and its members. ``_LANES`` groups
are filtered side by side, one in each SIMD lane. They lie in a *cube*: a flat array that is indexed
[member, row, column, lane], so that all strides are constants. Most loops over members take their
count from an array, since LLVM would write them out eight times, which is slow to compile.

References
----------
.. [1] K. Dabov, A. Foi, V. Katkovnik and K. Egiazarian, "Image denoising by sparse 3-D
       transform-domain collaborative filtering", IEEE Transactions on Image Processing 16 (2007).
.. [2] Y. Mäkinen, L. Azzari and A. Foi, "Collaborative filtering of correlated noise: exact
       transform-domain variance for improved shrinkage and patch matching", IEEE Transactions on
       Image Processing 29 (2020). It too allows for the noise that overlapping blocks share.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from napari_elastica.models.compiling import aligned_zeros, fused, inlined
from napari_elastica.models.dtypes import Floats, Real
from napari_elastica.steps.texture.matching import Places

U = np.uint64  # numba checks signed indices, which stops SIMD

SIDE = 8
_AREA, _LANES = SIDE**2, 16
_COLUMN, _ROW, _MEMBER, _CUBE = (_LANES * SIDE**k for k in range(4))
_C1, _C2, _C3, _C4, _C5, _C6, _C7 = (math.cos(k * math.pi / 16) / 2 for k in range(1, 8))
_CAP, _CAPPED = 4, 0.92  # the mean power of noise, where it is capped
_H = 0.5**0.5
# The threshold's gain rises from 0 to 1 over this share of the limit. A step would make the result
# jump where rounding takes a coefficient across it.
_RAMP = 0.25
_TAPER = np.kaiser(SIDE, 2).astype(Real)
_WINDOW = np.outer(_TAPER, _TAPER).repeat(_LANES)
_COLUMNS = np.arange(SIDE, dtype=np.int64) * _COLUMN
_WORD, _RUN = ir.IntType(64), ir.VectorType(ir.FloatType(), SIDE)
_VECTOR = ir.VectorType(ir.FloatType(), _LANES)
_WOVEN = [
    ir.VectorType(ir.IntType(32), SIDE)([first + k // 2 + k % 2 * SIDE for k in range(SIDE)])
    for first in (0, SIDE // 2)
]
# The weights of a frequency's four neighbours. At the border, a missing one's goes to its opposite.
_UP, _DOWN, _LEFT, _RIGHT = (
    ((index != end) * (1 + (index == SIDE - 1 - end)) / 4).astype(Real)
    for index in np.indices((SIDE, SIDE, _LANES)).reshape(3, -1)[:2]
    for end in (0, SIDE - 1)
)


@dataclass(frozen=True)
class _Vector:
    """One value of each lane, in code that is being generated. Its arithmetic emits LLVM's."""

    builder: Any
    value: Any

    def __add__(self, other: "_Vector") -> "_Vector":
        return _Vector(self.builder, self.builder.fadd(self.value, other.value, flags=["fast"]))

    def __sub__(self, other: "_Vector") -> "_Vector":
        return _Vector(self.builder, self.builder.fsub(self.value, other.value, flags=["fast"]))

    def __rmul__(self, factor: float) -> "_Vector":
        return _Vector(self.builder, self.builder.fmul(_VECTOR(factor), self.value, flags=["fast"]))


def _along_axis(transform: Callable[..., Sequence[_Vector]]) -> Callable[[Floats, int], None]:
    """Turn a transform of 8 values into one that kernels apply to a cube, in place.

    They call it with the cube and the stride of an axis. Left to numba, each transform would be
    vectorised only for a constant stride, and be compiled again for each axis.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        cube, stride = context.make_array(signature.args[0])(context, builder, values[0]), values[1]
        span = builder.mul(stride, _WORD(SIDE))
        with (
            cgutils.for_range_slice(builder, _WORD(0), _WORD(_CUBE), span) as (first, _),
            cgutils.for_range_slice(builder, _WORD(0), stride, _WORD(_LANES)) as (offset, _),
        ):
            start = builder.gep(cube.data, [builder.add(first, offset)])
            points = (builder.gep(start, [builder.mul(stride, _WORD(k))]) for k in range(SIDE))
            pointers = [builder.bitcast(point, _VECTOR.as_pointer()) for point in points]
            results = transform(*(_Vector(builder, builder.load(p, align=4)) for p in pointers))
            for result, pointer in zip(results, pointers, strict=True):
                builder.store(result.value, pointer, align=4)

    def typed(_: Any, cube: Any, stride: Any) -> Any:
        return types.void(cube, types.int64), generate

    return cast(Callable[[Floats, int], None], intrinsic(typed))


@_along_axis
def _cosine(*p: _Vector) -> Sequence[_Vector]:
    """The orthonormal cosine transform (DCT-II)."""
    e0, e1, e2, e3 = p[0] + p[7], p[1] + p[6], p[2] + p[5], p[3] + p[4]
    o0, o1, o2, o3 = p[0] - p[7], p[1] - p[6], p[2] - p[5], p[3] - p[4]
    return (
        _C4 * (e0 + e3 + (e1 + e2)),
        _C1 * o0 + _C3 * o1 + _C5 * o2 + _C7 * o3,
        _C2 * (e0 - e3) + _C6 * (e1 - e2),
        _C3 * o0 - _C7 * o1 - _C1 * o2 - _C5 * o3,
        _C4 * (e0 + e3 - (e1 + e2)),
        _C5 * o0 - _C1 * o1 + _C7 * o2 + _C3 * o3,
        _C6 * (e0 - e3) - _C2 * (e1 - e2),
        _C7 * o0 - _C5 * o1 + _C3 * o2 - _C1 * o3,
    )


@_along_axis
def _uncosine(*q: _Vector) -> Sequence[_Vector]:
    """Undo ``_cosine``."""
    outer, inner = _C4 * (q[0] + q[4]), _C4 * (q[0] - q[4])
    wide, narrow = _C2 * q[2] + _C6 * q[6], _C6 * q[2] - _C2 * q[6]
    e0, e1, e2, e3 = outer + wide, inner + narrow, inner - narrow, outer - wide
    o0 = _C1 * q[1] + _C3 * q[3] + _C5 * q[5] + _C7 * q[7]
    o1 = _C3 * q[1] - _C7 * q[3] - _C1 * q[5] - _C5 * q[7]
    o2 = _C5 * q[1] - _C1 * q[3] + _C7 * q[5] + _C3 * q[7]
    o3 = _C7 * q[1] - _C5 * q[3] + _C3 * q[5] - _C1 * q[7]
    return e0 + o0, e1 + o1, e2 + o2, e3 + o3, e3 - o3, e2 - o2, e1 - o1, e0 - o0


@_along_axis
def _haar(*p: _Vector) -> Sequence[_Vector]:
    """The orthonormal Haar transform, from the coarsest coefficient to the finest."""
    e0, e1, e2, e3 = p[0] + p[1], p[2] + p[3], p[4] + p[5], p[6] + p[7]
    coarse = _C4 * (e0 + e1 + (e2 + e3)), _C4 * (e0 + e1 - (e2 + e3))
    fine = (_H * (p[k] - p[k + 1]) for k in range(0, SIDE, 2))
    return *coarse, 0.5 * (e0 - e1), 0.5 * (e2 - e3), *fine


@_along_axis
def _unhaar(*q: _Vector) -> Sequence[_Vector]:
    """Undo ``_haar``."""
    left, right = _C4 * (q[0] + q[1]), _C4 * (q[0] - q[1])
    q2, q3 = 0.5 * q[2], 0.5 * q[3]
    means = left + q2, left - q2, right + q3, right - q3
    pairs = zip(means, (_H * fine for fine in q[4:]), strict=True)
    return [value for mean, detail in pairs for value in (mean + detail, mean - detail)]


@cast(Callable[[object], Callable[..., None]], intrinsic)  # callers give no first argument
def _transpose(
    _: Any, source: Any, starts: Any, skip: Any, target: Any, ends: Any, ahead: Any, add: Any
) -> Any:
    """Set ``target[ends[j] + ahead + i]`` to ``source[starts[i] + skip + j]``, for i and j to 8.

    With ``add``, the values are added. numba would move them one by one, which took most of the
    filter's time, so this is written in LLVM's vectors.
    """
    signature = types.void(source, starts, types.int64, target, ends, types.int64, types.boolean)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        def runs(first: int) -> list[Any]:
            array, places = (
                context.make_array(signature.args[k])(context, builder, values[k]).data
                for k in (first, first + 1)
            )
            at = (builder.load(builder.gep(places, [_WORD(k)])) for k in range(SIDE))
            moved = (builder.gep(array, [builder.add(place, values[first + 2])]) for place in at)
            return [builder.bitcast(pointer, _RUN.as_pointer()) for pointer in moved]

        rows, targets = [builder.load(run, align=4) for run in runs(0)], runs(3)
        for _ in range(3):  # three perfect shuffles of 8 rows transpose them
            pairs = zip(rows[:4], rows[4:], strict=True)
            rows = [builder.shuffle_vector(a, b, half) for a, b in pairs for half in _WOVEN]
        for row, run in zip(rows, targets, strict=True):
            total = builder.fadd(row, builder.load(run, align=4))
            builder.store(builder.select(values[6], total, row), run, align=4)

    return signature, generate


@inlined
def _sum_lanes(values: Floats) -> None:
    """Sum one member's values in each lane, into the first ``_LANES`` of them."""
    half = U(_MEMBER // 2)
    while half >= _LANES:
        for k in range(half):
            values[k] += values[half + k]
        half //= U(2)


@inlined
def _repeat_lanes(values: Floats) -> None:
    """Copy the first ``_LANES`` values over the rest of one member's."""
    for k in range(U(_LANES), U(_MEMBER)):
        values[k] = values[k - U(_LANES)]


@inlined
def _gather(plane: Floats, width: int, corners: Places, cube: Floats) -> None:
    """Fill a cube with the groups whose ``corners`` are [member, lane]."""
    for m in range(len(corners)):
        for n in range(0, _LANES, SIDE):
            some, first = corners[m, n:], m * _MEMBER + n
            for i in range(SIDE):
                _transpose(plane, some, i * width, cube, _COLUMNS, first + i * _ROW, False)


@inlined
def _scatter(cube: Floats, shares: Floats, width: int, corners: Places, total: Floats) -> None:
    """Add the groups' blocks to ``total``, under the window and times each lane's share."""
    for m in range(len(corners)):
        for k in range(U(_MEMBER)):
            cube[U(m * _MEMBER) + k] *= shares[k] * _WINDOW[k]
        for n in range(0, _LANES, SIDE):
            some, first = corners[m, n:], m * _MEMBER + n
            for i in range(SIDE):
                _transpose(cube, _COLUMNS, first + i * _ROW, total, some, i * width, True)


@fused
def _divide(total: Floats, shares: Floats, width: int, along: Floats) -> None:
    """Divide by the sum of the windows, from the shares that were added at their corners.

    The window is separable. ``along`` takes the pass along rows, after ``SIDE - 1`` rows of zeros.
    """
    margin = U((SIDE - 1) * width)
    for k in range(U(SIDE - 1), U(len(total))):
        weight = Real(0)
        for j in range(SIDE):
            weight += _TAPER[j] * shares[k - U(j)]
        along[margin + k] = weight
    for k in range(U(len(total))):
        weight = Real(0)
        for i in range(SIDE):
            weight += _TAPER[i] * along[k + U((SIDE - 1 - i) * width)]
        total[k] /= max(weight, Real(1e-30))


@inlined
def _variances(
    variance: Floats,
    width: int,
    corners: Places,
    ys: Places,
    xs: Places,
    shared: Floats,
    common: Floats,
    out: Floats,
) -> None:
    """White noise's variance at each frequency: in the members' mean, and in their differences.

    The noise of overlapping members has the correlation ``shared[dy, dx]`` at each frequency.
    ``ys``, ``xs`` and ``common`` are scratch space.
    """
    for n in range(_LANES):
        local = Real(0)
        for k in range(_AREA):
            common[k] = 1
        for m in range(SIDE):
            local += variance[corners[m, n]] / Real(SIDE)
            ys[m], xs[m] = U(corners[m, n]) // U(width), U(corners[m, n]) % U(width)
            for other in range(m):
                dy, dx = abs(ys[m] - ys[other]), abs(xs[m] - xs[other])
                if dy < SIDE and dx < SIDE:
                    for k in range(_AREA):
                        common[k] += Real(2 / SIDE) * shared[dy, dx, k]
        for k in range(_AREA):
            out[0, k * _LANES + n] = local * max(common[k], Real(0.2))
            out[1, k * _LANES + n] = local * max(SIDE - common[k], Real(0.2)) / Real(SIDE - 1)


@inlined
def _threshold(cube: Floats, noise: Floats, limit: Real, passed: Floats) -> None:
    """Zero the coefficients whose power is below about ``limit`` times the noise's.

    Adds the power of the noise that is left to ``passed``.
    """
    for m in range(len(cube) // _MEMBER):
        at, power = U(m * _MEMBER), noise[U(m > 0)]
        for k in range(U(_MEMBER)):
            above = cube[at + k] * cube[at + k] / (Real(_RAMP) * limit * power[k])
            gain = min(max(above - Real(1 / _RAMP - 0.5), Real(at + k < _LANES)), Real(1))
            cube[at + k] *= gain
            passed[k] += gain * power[k]


@inlined
def _total_power(cube: Floats, noise: Floats, out: Floats) -> None:
    """The sum over a group's members of their power divided by the noise's, capped at ``_CAP``."""
    for k in range(U(_MEMBER)):
        out[k] = 0
    for m in range(len(cube) // _MEMBER):
        at, power = U(m * _MEMBER), noise[U(m > 0)]
        for k in range(U(_MEMBER)):
            out[k] += min(cube[at + k] * cube[at + k] / power[k], Real(_CAP))


@inlined
def _wiener(
    cube: Floats,
    guide: Floats,
    noise: Floats,
    weights: Floats,
    excess: Floats,
    work: Floats,
    passed: Floats,
) -> None:
    """Apply Wiener's gain, and add the power of the noise that is left to ``passed``.

    The ratio of signal to noise is a weighted sum of the guide's at the frequency itself and at
    the four beside it, plus the group's ``excess``.
    """
    at_itself, beside = weights[0], weights[1]
    for m in range(len(cube) // _MEMBER):
        at, power = U(m * _MEMBER), noise[U(m > 0)]
        for k in range(U(_MEMBER)):
            work[U(_ROW) + k] = min(guide[at + k] * guide[at + k] / power[k], Real(1e12))
        if m == 0:
            for n in range(_LANES):
                work[_ROW + n] = 0  # the mean says nothing about its neighbours
        for k in range(U(_MEMBER)):
            near = work[k] * _UP[k] + work[k + U(2 * _ROW)] * _DOWN[k]
            near += work[k + U(_ROW - _COLUMN)] * _LEFT[k] + work[k + U(_ROW + _COLUMN)] * _RIGHT[k]
            ratio = at_itself * work[U(_ROW) + k] + beside * near + excess[k]
            gain = Real(1) if at + k < _LANES else ratio / (ratio + Real(1))
            cube[at + k] *= gain
            passed[k] += gain * gain * power[k]


def shrink(
    image: Floats,
    guide: Floats,
    variance: Floats,
    width: int,
    places: Places,
    powers: Floats,
    shared: Floats,
    weights: Floats,
) -> Floats:
    """Filter the groups in flattened channels with rows of ``width``, and average their blocks.

    With one weight, this is hard thresholding in the Haar transform. With three, it is a Wiener
    filter in the cosine transform, which takes the signal's power from the guide. A block's noise
    is the ``variance`` at its corner times its channel's ``powers``.
    """
    total, shares = np.zeros(image.shape, Real), np.zeros(image.shape, Real)
    cubes, rows = aligned_zeros(2, _CUBE), aligned_zeros(8, _MEMBER + 2 * _ROW)
    scratch = cubes, rows, np.empty((SIDE + 2, _LANES), np.int64)
    powers = powers.repeat(_LANES, axis=1)
    _filter(image, guide, variance, width, places, powers, shared, weights, *scratch, total, shares)
    along = np.zeros(image.shape[1] + (SIDE - 1) * width, Real)
    for c in range(len(image)):
        _divide(total[c], shares[c], width, along)
    return total


@fused
def _filter(
    image: Floats,
    guide: Floats,
    variance: Floats,
    width: int,
    places: Places,
    powers: Floats,
    shared: Floats,
    weights: Floats,
    cubes: Floats,
    rows: Floats,
    indices: Places,
    total: Floats,
    shares: Floats,
) -> None:
    """Add each filtered block to ``total``, and its share to ``shares`` at its corner.

    ``cubes``, ``rows`` and ``indices`` are scratch space, and ``rows`` must start as zeros.
    """
    is_haar, batches = len(weights) == 1, (len(places) + _LANES - 1) // _LANES
    cube, corners, ys, xs = cubes[0], indices[:SIDE], indices[SIDE], indices[SIDE + 1]
    white, noise, passed, excess, work = rows[:2], rows[2:4], rows[4], rows[5], rows[6]
    for batch in range(batches):
        # Lanes lie far apart, since a block that overlaps the last would wait for it to be stored.
        for n in range(_LANES):
            for m in range(len(corners)):
                corners[m, n] = places[min(n * batches + batch, len(places) - 1), m]
        _variances(variance, width, corners, ys, xs, shared, rows[7], white)
        for c in range(len(image)):
            for k in range(U(_MEMBER)):
                noise[0, k], noise[1, k] = white[0, k] * powers[c, k], white[1, k] * powers[c, k]
                passed[k] = 0
            for is_guide in range(1 if is_haar else 2):
                blocks = cubes[is_guide]
                _gather(guide[c] if is_guide else image[c], width, corners, blocks)
                for stride in (_COLUMN, _ROW):
                    if is_haar:
                        _haar(blocks, stride)
                    else:
                        _cosine(blocks, stride)
                _haar(blocks, _MEMBER)
            if is_haar:
                _threshold(cube, noise, weights[0], passed)
            else:
                # Where a group has more power than noise explains, the guide has missed some.
                _total_power(cube, noise, excess)
                _sum_lanes(excess)
                for n in range(_LANES):
                    mean = excess[n] / Real(SIDE**3)
                    excess[n] = weights[2] * max(mean - Real(_CAPPED), Real(0))
                _repeat_lanes(excess)
                _wiener(cube, cubes[1], noise, weights, excess, work, passed)
            # A group with less noise left gets more weight in the average.
            _sum_lanes(passed)
            for n in range(_LANES):
                before = white[0, n] + Real(SIDE - 1) * white[1, n]
                group = n * batches + batch
                passed[n] = before / passed[n] * places[group, SIDE] if group < len(places) else 0
                for m in range(len(corners)):
                    shares[c, corners[m, n]] += passed[n]
            _repeat_lanes(passed)
            _unhaar(cube, _MEMBER)
            for stride in (_ROW, _COLUMN):
                if is_haar:
                    _unhaar(cube, stride)
                else:
                    _uncosine(cube, stride)
            _scatter(cube, passed, width, corners, total[c])
