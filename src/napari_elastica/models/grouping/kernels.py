"""Shrink groups of like blocks in a transform along their rows, columns and members.

``_LANES`` groups are filtered side by side in a *cube*: a flat array that is indexed
[member, row, column, lane]. All strides are thus constants, and the loops compile to SIMD code.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from napari_elastica.models.compiling import fused, inlined
from napari_elastica.models.grouping.matching import Places
from napari_elastica.models.problem import Floats

Real = np.float32
U = np.uint64  # numba checks signed indices, which stops SIMD

SIDE = 8
_AREA, _LANES = SIDE**2, 16
_COLUMN, _ROW, _MEMBER, _CUBE = (_LANES * SIDE**k for k in range(4))
_C1, _C2, _C3, _C4, _C5, _C6, _C7 = (Real(np.cos(k * np.pi / 16) / 2) for k in range(1, 8))
_CAP, _CAPPED = 4, 0.92  # the mean power of noise, where it is capped
_H = Real(0.5**0.5)
_TAPER = np.kaiser(SIDE, 2).astype(Real)
_WINDOW = np.outer(_TAPER, _TAPER).repeat(_LANES)
_COLUMNS = np.arange(SIDE, dtype=np.int64) * _COLUMN
_WORD, _RUN = ir.IntType(64), ir.VectorType(ir.FloatType(), SIDE)
_WOVEN = [
    ir.VectorType(ir.IntType(32), SIDE)([first + k // 2 + k % 2 * SIDE for k in range(SIDE)])
    for first in (0, SIDE // 2)
]
# The weights of the four frequencies beside each. At the rim one stands in for its opposite.
_UP, _DOWN, _LEFT, _RIGHT = (
    ((index != end) * (1 + (index == SIDE - 1 - end)) / 4).astype(Real)
    for index in np.indices((SIDE, SIDE, _LANES)).reshape(3, -1)[:2]
    for end in (0, SIDE - 1)
)


@inlined
def _cosine(a: Floats, stride: int) -> None:
    """The cosine transform along the axis of this stride, in place."""
    s = U(stride)
    for first in range(U(0), U(_CUBE), U(SIDE * stride)):
        for k in range(s):
            x = first + k
            p0, p1, p2, p3 = a[x], a[x + s], a[x + U(2) * s], a[x + U(3) * s]
            p4, p5, p6, p7 = a[x + U(4) * s], a[x + U(5) * s], a[x + U(6) * s], a[x + U(7) * s]
            e0, e1, e2, e3 = p0 + p7, p1 + p6, p2 + p5, p3 + p4
            o0, o1, o2, o3 = p0 - p7, p1 - p6, p2 - p5, p3 - p4
            a[x] = _C4 * (e0 + e3 + (e1 + e2))
            a[x + s] = _C1 * o0 + _C3 * o1 + _C5 * o2 + _C7 * o3
            a[x + U(2) * s] = _C2 * (e0 - e3) + _C6 * (e1 - e2)
            a[x + U(3) * s] = _C3 * o0 - _C7 * o1 - _C1 * o2 - _C5 * o3
            a[x + U(4) * s] = _C4 * (e0 + e3 - (e1 + e2))
            a[x + U(5) * s] = _C5 * o0 - _C1 * o1 + _C7 * o2 + _C3 * o3
            a[x + U(6) * s] = _C6 * (e0 - e3) - _C2 * (e1 - e2)
            a[x + U(7) * s] = _C7 * o0 - _C5 * o1 + _C3 * o2 - _C1 * o3


@inlined
def _uncosine(a: Floats, stride: int) -> None:
    """Undo ``_cosine``."""
    s = U(stride)
    for first in range(U(0), U(_CUBE), U(SIDE * stride)):
        for k in range(s):
            x = first + k
            q0, q1, q2, q3 = a[x], a[x + s], a[x + U(2) * s], a[x + U(3) * s]
            q4, q5, q6, q7 = a[x + U(4) * s], a[x + U(5) * s], a[x + U(6) * s], a[x + U(7) * s]
            outer, inner = _C4 * (q0 + q4), _C4 * (q0 - q4)
            wide, narrow = _C2 * q2 + _C6 * q6, _C6 * q2 - _C2 * q6
            e0, e1, e2, e3 = outer + wide, inner + narrow, inner - narrow, outer - wide
            o0 = _C1 * q1 + _C3 * q3 + _C5 * q5 + _C7 * q7
            o1 = _C3 * q1 - _C7 * q3 - _C1 * q5 - _C5 * q7
            o2 = _C5 * q1 - _C1 * q3 + _C7 * q5 + _C3 * q7
            o3 = _C7 * q1 - _C5 * q3 + _C3 * q5 - _C1 * q7
            a[x], a[x + s], a[x + U(2) * s], a[x + U(3) * s] = e0 + o0, e1 + o1, e2 + o2, e3 + o3
            a[x + U(4) * s], a[x + U(5) * s] = e3 - o3, e2 - o2
            a[x + U(6) * s], a[x + U(7) * s] = e1 - o1, e0 - o0


@inlined
def _haar(a: Floats, stride: int) -> None:
    """Haar's transform along the axis of this stride, in place."""
    s = U(stride)
    for first in range(U(0), U(_CUBE), U(SIDE * stride)):
        for k in range(s):
            x = first + k
            p0, p1, p2, p3 = a[x], a[x + s], a[x + U(2) * s], a[x + U(3) * s]
            p4, p5, p6, p7 = a[x + U(4) * s], a[x + U(5) * s], a[x + U(6) * s], a[x + U(7) * s]
            e0, e1, e2, e3 = p0 + p1, p2 + p3, p4 + p5, p6 + p7
            a[x], a[x + s] = _C4 * (e0 + e1 + (e2 + e3)), _C4 * (e0 + e1 - (e2 + e3))
            a[x + U(2) * s], a[x + U(3) * s] = Real(0.5) * (e0 - e1), Real(0.5) * (e2 - e3)
            a[x + U(4) * s], a[x + U(5) * s] = _H * (p0 - p1), _H * (p2 - p3)
            a[x + U(6) * s], a[x + U(7) * s] = _H * (p4 - p5), _H * (p6 - p7)


@inlined
def _unhaar(a: Floats, stride: int) -> None:
    """Undo ``_haar``."""
    s = U(stride)
    for first in range(U(0), U(_CUBE), U(SIDE * stride)):
        for k in range(s):
            x = first + k
            left, right = _C4 * (a[x] + a[x + s]), _C4 * (a[x] - a[x + s])
            q2, q3 = Real(0.5) * a[x + U(2) * s], Real(0.5) * a[x + U(3) * s]
            q4, q5 = _H * a[x + U(4) * s], _H * a[x + U(5) * s]
            q6, q7 = _H * a[x + U(6) * s], _H * a[x + U(7) * s]
            a[x], a[x + s] = left + q2 + q4, left + q2 - q4
            a[x + U(2) * s], a[x + U(3) * s] = left - q2 + q5, left - q2 - q5
            a[x + U(4) * s], a[x + U(5) * s] = right + q3 + q6, right + q3 - q6
            a[x + U(6) * s], a[x + U(7) * s] = right - q3 + q7, right - q3 - q7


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
            moved = (builder.gep(array, [builder.add(one, values[first + 2])]) for one in at)
            return [builder.bitcast(one, _RUN.as_pointer()) for one in moved]

        rows, targets = [builder.load(run, align=4) for run in runs(0)], runs(3)
        for _ in range(3):  # three perfect shuffles of 8 rows transpose them
            pairs = zip(rows[:4], rows[4:], strict=True)
            rows = [builder.shuffle_vector(a, b, half) for a, b in pairs for half in _WOVEN]
        for row, run in zip(rows, targets, strict=True):
            total = builder.fadd(row, builder.load(run, align=4))
            builder.store(builder.select(values[6], total, row), run, align=4)

    return signature, generate


@inlined
def _fold(values: Floats) -> None:
    """Give each of a member's values the sum over its lane."""
    half = U(_MEMBER // 2)
    while half >= _LANES:
        for k in range(half):
            values[k] += values[half + k]
        half //= U(2)
    half = U(_LANES)
    while half < _MEMBER:
        for k in range(half):
            values[half + k] = values[k]
        half *= U(2)


@inlined
def _gather(plane: Floats, width: int, corners: Places, is_haar: bool, cube: Floats) -> None:
    """Fill a cube with the spectra of the groups whose ``corners`` are [member, lane]."""
    for m in range(SIDE):
        for n in range(0, _LANES, SIDE):
            some, first = corners[m, n:], m * _MEMBER + n
            for i in range(SIDE):
                _transpose(plane, some, i * width, cube, _COLUMNS, first + i * _ROW, False)
    if is_haar:
        _haar(cube, _COLUMN)
        _haar(cube, _ROW)
    else:
        _cosine(cube, _COLUMN)
        _cosine(cube, _ROW)
    _haar(cube, _MEMBER)


@inlined
def _scatter(
    cube: Floats, shares: Floats, width: int, corners: Places, is_haar: bool, total: Floats
) -> None:
    """Add the groups' blocks to ``total``, under the window and times each lane's share."""
    _unhaar(cube, _MEMBER)
    if is_haar:
        _unhaar(cube, _ROW)
        _unhaar(cube, _COLUMN)
    else:
        _uncosine(cube, _ROW)
        _uncosine(cube, _COLUMN)
    for m in range(SIDE):
        for k in range(U(_MEMBER)):
            cube[U(m * _MEMBER) + k] *= shares[k] * _WINDOW[k]
        for n in range(0, _LANES, SIDE):
            some, first = corners[m, n:], m * _MEMBER + n
            for i in range(SIDE):
                _transpose(cube, _COLUMNS, first + i * _ROW, total, some, i * width, True)


@inlined
def _divide(total: Floats, shares: Floats, width: int) -> None:
    """Divide by the sum of the windows, from the shares that were added at their corners."""
    along, reach = np.zeros(len(total) + (SIDE - 1) * width, Real), U((SIDE - 1) * width)
    for k in range(U(SIDE - 1), U(len(total))):
        weight = Real(0)
        for j in range(SIDE):
            weight += _TAPER[j] * shares[k - U(j)]
        along[reach + k] = weight
    for k in range(U(len(total))):
        weight = Real(0)
        for i in range(SIDE):
            weight += _TAPER[i] * along[k + U((SIDE - 1 - i) * width)]
        total[k] /= max(weight, Real(1e-30))


@inlined
def _variances(variance: Floats, width: int, corners: Places, shared: Floats, out: Floats) -> None:
    """White noise's variance at each frequency: in the members' mean, and in their differences.

    Members that overlap have noise in common, by ``shared[dy, dx]`` at each frequency.
    """
    common = np.empty(_AREA, Real)
    ys, xs = np.empty(SIDE, np.int64), np.empty(SIDE, np.int64)
    for n in range(_LANES):
        common[:], local = 1, Real(0)
        for m in range(SIDE):
            local += variance[corners[m, n]] / Real(SIDE)
            ys[m], xs[m] = divmod(corners[m, n], width)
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
    """Drop what does not stand ``limit`` times above the noise's power."""
    for m in range(SIDE):
        at, own = U(m * _MEMBER), noise[min(m, 1)]
        for k in range(U(_MEMBER)):
            gain = Real((cube[at + k] * cube[at + k] > limit * own[k]) | (at + k < _LANES))
            cube[at + k] *= gain
            passed[k] += gain * own[k]


@inlined
def _wiener(
    cube: Floats, guide: Floats, noise: Floats, weights: Floats, work: Floats, passed: Floats
) -> None:
    """Apply Wiener's gain for the guide's power at each frequency and beside it, by weights."""
    at_itself, beside, busy = weights
    # Where the image has power to spare at many frequencies, the guide has missed some of it.
    spare = np.zeros(_MEMBER, Real)
    for m in range(SIDE):
        at, own = U(m * _MEMBER), noise[min(m, 1)]
        for k in range(U(_MEMBER)):
            spare[k] += min(cube[at + k] * cube[at + k] / own[k], Real(_CAP))
    _fold(spare)
    for k in range(U(_MEMBER)):
        spare[k] = busy * max(spare[k] / Real(SIDE**3) - Real(_CAPPED), Real(0))
    for m in range(SIDE):
        at, own = U(m * _MEMBER), noise[min(m, 1)]
        for k in range(U(_MEMBER)):
            work[U(_ROW) + k] = min(guide[at + k] * guide[at + k] / own[k], Real(1e12))
        if m == 0:
            work[_ROW : _ROW + _LANES] = 0  # the mean says nothing about its neighbours
        for k in range(U(_MEMBER)):
            near = work[k] * _UP[k] + work[k + U(2 * _ROW)] * _DOWN[k]
            near += work[k + U(_ROW - _COLUMN)] * _LEFT[k] + work[k + U(_ROW + _COLUMN)] * _RIGHT[k]
            ratio = at_itself * work[U(_ROW) + k] + beside * near + spare[k]
            gain = Real(1) if at + k < _LANES else ratio / (ratio + Real(1))
            cube[at + k] *= gain
            passed[k] += gain * gain * own[k]


@fused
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
    """Filter the groups in flat channels with rows of ``width``, and average their blocks.

    With one weight, this is a threshold in Haar's transform. With three, it is Wiener's filter for
    the guide in the cosine transform. A block's noise is the ``variance`` at its corner times its
    channel's ``powers``.
    """
    is_haar = len(weights) == 1
    total, added = np.zeros_like(image), np.zeros_like(image)
    cube, guess = np.zeros(_CUBE, Real), np.zeros(_CUBE, Real)
    white, noise = np.ones((2, _MEMBER), Real), np.empty((2, _MEMBER), Real)
    passed, work = np.empty(_MEMBER, Real), np.zeros(_MEMBER + 2 * _ROW, Real)
    spread = powers.repeat(_LANES).reshape(-1, _MEMBER)
    corners, batches = np.empty((SIDE, _LANES), np.int64), -(-len(places) // _LANES)
    for batch in range(batches):
        # Lanes lie far apart, since a block that overlaps the last would wait for it to be stored.
        for n in range(_LANES):
            corners[:, n] = places[min(n * batches + batch, len(places) - 1)]
        _variances(variance, width, corners, shared, white)
        for c in range(len(image)):
            for k in range(U(_MEMBER)):
                noise[0, k], noise[1, k] = white[0, k] * spread[c, k], white[1, k] * spread[c, k]
            passed[:] = 0
            _gather(image[c], width, corners, is_haar, cube)
            if is_haar:
                _threshold(cube, noise, weights[0], passed)
            else:
                _gather(guide[c], width, corners, is_haar, guess)
                _wiener(cube, guess, noise, weights, work, passed)
            # A group's share rises as less of its own noise has passed into it.
            _fold(passed)
            for n in range(_LANES):
                own = white[0, n] + Real(SIDE - 1) * white[1, n]
                passed[n] = own / passed[n] if n * batches + batch < len(places) else 0
                for m in range(SIDE):
                    added[c, corners[m, n]] += passed[n]
            passed[_LANES:] = 0
            _fold(passed)
            _scatter(cube, passed, width, corners, is_haar, total[c])
    for c in range(len(image)):
        _divide(total[c], added[c], width)
    return total
