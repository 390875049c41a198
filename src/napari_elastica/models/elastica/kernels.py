"""The fractional steps of Algorithm 1 in [1]_ as compiled loops, in that paper's letters.

An image is held as rows, ``v[channel, row, x]``, where ``row`` counts through all axes but the
last. ``ahead[axis, row]`` and ``behind[axis, row]`` are a row's neighbours, or the row itself on
a face, so one set of loops serves planes and volumes. ``rate[axis]`` is 1 / spacing.

The gradients of all channels form one vector p, and likewise the normals λ. Channels therefore
share their edges. p is never stored: it is ``scale * ∇v`` before step 3 and ``scale * λ`` after.

A row's ``width`` values start at ``MARGIN`` and have a spare one on either side, which holds the
boundary condition. Each innermost loop thus runs over whole cache lines with no branch, and
compiles to SIMD code. Kernels work on the rows from ``start`` to ``stop``, and keep intermediate
values in the rows of ``scratch``, which no other thread may use meanwhile.

References
----------
.. [1] R. Y. He and H. Liu, "Euler's Elastica-Based Cartoon-Smooth-Texture Image Decomposition",
   SIAM Journal on Imaging Sciences 18(1), 2025.
.. [2] C.-H. Zhang, "Nearly unbiased variable selection under minimax concave penalty", The Annals
       of Statistics 38 (2010).
"""

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.compiling import inlined, kernel
from napari_elastica.models.dtypes import Floats, Real

Rows = NDArray[np.uint32]

ZERO, ONE, TWO = Real(0), Real(1), Real(2)
TINY, CANCELLED = Real(1e-30), Real(1e-6)
# A gradient this short is the rounding of a transform, and has no direction.
NO_GRADIENT = Real(1e-6)
MARGIN = 16  # one cache line; not imported, since numba's cache watches this file alone
SUMS = 4  # the rows of ``scratch`` that hold sums; one row for each component of p follows
# Unsigned, since numba checks a signed index for being negative, and that check stops SIMD.
FIRST, NEXT = np.uint64(MARGIN), np.uint64(1)


@inlined
def larger(a: Real, b: Real) -> Real:
    """The maximum, as a select."""
    return a if a > b else b


@inlined
def smaller(a: Real, b: Real) -> Real:
    """The minimum, as a select."""
    return a if a < b else b


@inlined
def inverse_root(square: Real) -> Real:
    """1 / √square, finite at 0."""
    return ONE / np.sqrt(larger(square, TINY))


@inlined
def threshold_length(length: Real, threshold: Real, hardness: Real) -> Real:
    """Step 1: the length of p after thresholding.

    As ``hardness`` grows this tends to the paper's L0 step, which keeps p whole or drops it.
    At 1 it is the proximal map of total variation, and in between of the minimax-concave penalty.
    """
    return smaller(length, larger(length - threshold, ZERO) * hardness)


@inlined
def refine_length(theta: Real, pp: Real, pl: Real, ll: Real, gamma: Real) -> Real:
    """One step of the fixed point for the length θ of an edge in step 3, which starts at |p|."""
    along = theta * pp + gamma * pl
    square = theta * along + gamma * (theta * pl + gamma * ll)
    return larger(along * inverse_root(square), ZERO)


@inlined
def project(theta: Real, pp: Real, pl: Real, ll: Real, gamma: Real) -> tuple[Real, Real, Real]:
    """Step 3: minimise |q - p|² + γ|μ - λ|² subject to q·μ = |q| and |μ| ≤ 1.

    Takes θ after two fixed-point steps, p·p, p·λ and λ·λ, and makes the third step.
    Returns (a, b, |q|), where μ = a p + b λ.
    """
    square = theta * (theta * pp + TWO * gamma * pl) + gamma * gamma * ll
    inverse = inverse_root(square)
    a, b = theta * inverse, gamma * inverse
    theta = a * pp + b * pl
    # The costs of an edge (|μ| = 1) and of no edge (q = 0), less the terms that they share.
    edge = gamma * (ONE - TWO * (a * pl + b * ll)) - theta * theta
    shortening = smaller(inverse_root(ll), ONE)
    flat = gamma * ll * shortening * (shortening - TWO)
    # Where θp and γλ cancel, their sum's length is rounding, and μ would be far from a unit.
    is_edge = (edge < flat) & (theta > ZERO) & (square > CANCELLED * gamma * gamma * ll)
    return a if is_edge else ZERO, b if is_edge else shortening, theta if is_edge else ZERO


@kernel
def unit_normals(
    v: Floats,
    normal: Floats,
    ahead: Rows,
    rate: Floats,
    width: int,
    scratch: Floats,
    start: int,
    stop: int,
) -> None:
    """The start: λ = ∇v / |∇v|, and 0 where the gradient vanishes."""
    channels, axes, end = v.shape[0], rate.size, np.uint64(MARGIN + width)
    length = scratch[0]
    for r in range(np.uint32(start), np.uint32(stop)):
        for i in range(channels * axes):
            c, a = divmod(i, axes)
            h, shift = rate[a], np.uint64(a == axes - 1)
            after = np.uint32(r) if shift else ahead[a, r]
            for x in range(FIRST, end - shift):
                normal[c, a, r, x] = h * (v[c, after, x + shift] - v[c, r, x])
            for x in range(FIRST, end):
                length[x] = normal[c, a, r, x] * normal[c, a, r, x] + (length[x] if i else ZERO)
        for x in range(FIRST, end):
            root = np.sqrt(length[x])
            length[x] = Real(np.inf) if root < NO_GRADIENT else root
        for i in range(channels * axes):
            c, a = divmod(i, axes)
            for x in range(FIRST, end):
                normal[c, a, r, x] /= length[x]


@kernel
def threshold_and_shrink(
    v: Floats,
    normal: Floats,
    level: Floats,
    scale: Floats,
    bending: Floats,
    ahead: Rows,
    behind: Rows,
    rate: Floats,
    threshold: Real,
    hardness: Real,
    shrinkage: Real,
    mobility: Real,
    damping: Real,
    width: int,
    scratch: Floats,
    start: int,
    stop: int,
) -> None:
    """Steps 1 and 2 for p = ∇v: threshold it, then shorten it by τ α_curv (div λ)².

    Writes the factor that is left of p to ``scale``, and m div λ to ``bending``, where
    m = 2 τ α_curv |p| / γ₁. Damping replaces m by m / (1 + damping m). Lengths are in units of
    ``level``, the local noise level relative to the whole image's.
    """
    channels, last, end = v.shape[0], ahead.shape[0], np.uint64(MARGIN + width)
    pp, kk = scratch[0], scratch[1]
    for r in range(np.uint32(start), np.uint32(stop)):
        for c in range(channels):
            h = rate[last]
            v[c, r, end] = v[c, r, end - NEXT]
            for x in range(FIRST, end):
                p = h * (v[c, r, x + NEXT] - v[c, r, x])
                pp[x] = p * p + (pp[x] if c else ZERO)
                bending[c, r, x] = h * (normal[c, last, r, x] - normal[c, last, r, x - NEXT])
            for a in range(last):
                h, after, before = rate[a], ahead[a, r], behind[a, r]
                inside = ZERO if before == r else ONE
                for x in range(FIRST, end):
                    p = h * (v[c, after, x] - v[c, r, x])
                    pp[x] += p * p
                    bending[c, r, x] += h * (normal[c, a, r, x] - inside * normal[c, a, before, x])
            for x in range(FIRST, end):
                kk[x] = bending[c, r, x] * bending[c, r, x] + (kk[x] if c else ZERO)
        here = r % level.shape[0]
        for x in range(FIRST, end):
            unit = level[here, x]
            inverse = inverse_root(pp[x])
            kept = threshold_length(pp[x] * inverse, threshold * unit, hardness)
            kept = larger(kept - shrinkage * unit * kk[x], ZERO)
            scale[r, x] = kept * inverse
            kk[x] = mobility * kept / (unit + damping * mobility * kept)
        for c in range(channels):
            for x in range(FIRST, end):
                bending[c, r, x] *= kk[x]
            bending[c, r, end] = bending[c, r, end - NEXT]


@kernel
def turn_and_project(
    v: Floats,
    normal: Floats,
    level: Floats,
    scale: Floats,
    bending: Floats,
    ahead: Rows,
    rate: Floats,
    gamma: Real,
    width: int,
    scratch: Floats,
    start: int,
    stop: int,
) -> None:
    """Step 2 for λ, which adds ∇ ``bending``, and step 3. Leaves θ = |p| in ``scale``."""
    channels, axes, end = v.shape[0], rate.size, np.uint64(MARGIN + width)
    pp, pl, ll, theta, p = scratch[0], scratch[1], scratch[2], scratch[3], scratch[SUMS:]
    for r in range(np.uint32(start), np.uint32(stop)):
        for i in range(channels * axes):
            c, a = divmod(i, axes)
            h, shift = rate[a], np.uint64(a == axes - 1)
            after = np.uint32(r) if shift else ahead[a, r]
            for x in range(FIRST, end):
                beside = x + shift
                q = scale[r, x] * h * (v[c, after, beside] - v[c, r, x])
                mu = normal[c, a, r, x] + h * (bending[c, after, beside] - bending[c, r, x])
                p[i, x] = q
                normal[c, a, r, x] = mu
                pp[x] = q * q + (pp[x] if i else ZERO)
                pl[x] = q * mu + (pl[x] if i else ZERO)
                ll[x] = mu * mu + (ll[x] if i else ZERO)
        # Two loops, since in a single one each root would wait for the last.
        here = r % level.shape[0]
        for x in range(FIRST, end):
            weight = gamma * level[here, x] * level[here, x]
            theta[x] = refine_length(pp[x] * inverse_root(pp[x]), pp[x], pl[x], ll[x], weight)
        for x in range(FIRST, end):
            weight = gamma * level[here, x] * level[here, x]
            length = refine_length(theta[x], pp[x], pl[x], ll[x], weight)
            pp[x], pl[x], scale[r, x] = project(length, pp[x], pl[x], ll[x], weight)
        for i in range(channels * axes):
            c, a = divmod(i, axes)
            for x in range(FIRST, end):
                normal[c, a, r, x] = pp[x] * p[i, x] + pl[x] * normal[c, a, r, x]


@kernel
def negative_divergence(
    normal: Floats,
    scale: Floats,
    b: Floats,
    behind: Rows,
    rate: Floats,
    width: int,
    start: int,
    stop: int,
) -> None:
    """The right-hand side of step 4: b = -div p, for p = θ λ."""
    channels, last, end = b.shape[0], behind.shape[0], np.uint64(MARGIN + width)
    for r in range(np.uint32(start), np.uint32(stop)):
        for c in range(channels):
            h = rate[last]
            for x in range(FIRST, end):
                left = scale[r, x - NEXT] * normal[c, last, r, x - NEXT]
                b[c, r, x] = h * (left - scale[r, x] * normal[c, last, r, x])
            for a in range(last):
                h, before = rate[a], behind[a, r]
                inside = ZERO if before == r else ONE
                for x in range(FIRST, end):
                    above = inside * scale[before, x] * normal[c, a, before, x]
                    b[c, r, x] += h * (above - scale[r, x] * normal[c, a, r, x])


@kernel
def solve_frequencies(
    b: Floats,
    f: Floats,
    v: Floats,
    w: Floats,
    n: Floats,
    row_symbol: Floats,
    column_symbol: Floats,
    taus: Floats,
    anchor: Real,
    stiffness: Real,
    has_smooth: Real,
    alpha_n: Real,
    gamma_2: Real,
    gamma_3: Real,
    inertia: Real,
    sums: Floats,
    start: int,
    stop: int,
) -> None:
    """Step 4 for the columns from ``start`` to ``stop``. All arrays are cosine transforms.

    Minimises |∇v - p|² + γ₂|w - w'|² + γ₃|s - s'|² + 2τα_w|Δw|² + 2τα_n|s|² + τ|f - v - w - n|²
    + anchor |v|², with n = div s.

    Primes mark the last iterate and ``stiffness`` is 2τα_w. Overwrites b with the next step's v,
    carried on by ``inertia``. Adds to the four rows of ``sums``, column by column, the squared
    norms of the change of v, of v, of the change of w and of w.
    """
    first, end = np.uint64(MARGIN + start), np.uint64(MARGIN + stop)
    moved_v, size_v, moved_w, size_w = sums[0], sums[1], sums[2], sums[3]
    for c in range(f.shape[0]):
        tau = taus[c]
        c_n = ONE / (gamma_3 + TWO * tau * alpha_n)
        for r in range(f.shape[1]):
            across = row_symbol[r]
            for x in range(first, end):
                symbol = across + column_symbol[x - FIRST]
                old_v, old_w, held_n = v[c, r, x], w[c, r, x], gamma_3 * n[c, r, x]
                c_w = has_smooth / (gamma_2 + stiffness * symbol * symbol)
                target = f[c, r, x] - c_w * gamma_2 * old_w - c_n * held_n
                pull = tau / (ONE + tau * (c_w + symbol * c_n))
                new_v = (b[c, r, x] + pull * target) / (symbol + anchor + pull)
                e = pull * (target - new_v)
                new_w = c_w * (gamma_2 * old_w + e)
                v[c, r, x], w[c, r, x], n[c, r, x] = new_v, new_w, c_n * (held_n + symbol * e)
                b[c, r, x] = new_v + inertia * (new_v - old_v)
                moved_v[x] += (new_v - old_v) * (new_v - old_v)
                moved_w[x] += (new_w - old_w) * (new_w - old_w)
                size_v[x] += old_v * old_v
                size_w[x] += old_w * old_w
