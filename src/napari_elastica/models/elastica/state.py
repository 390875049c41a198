"""The elastica solver's arrays, and the fractional steps of Algorithm 1 in [1]_ that advance them.

The image f is split into the structure v, the smooth part w and the oscillatory part n.

References
----------
.. [1] R. Y. He and H. Liu, "Euler's Elastica-Based Cartoon-Smooth-Texture Image Decomposition",
   SIAM Journal on Imaging Sciences 18(1), 2025.
"""

import math
import threading
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any

import numpy as np

from napari_elastica.models import cosine
from napari_elastica.models.compiling import aligned_zeros
from napari_elastica.models.dtypes import Floats, Real
from napari_elastica.models.elastica import kernels
from napari_elastica.models.elastica.kernels import MARGIN
from napari_elastica.models.elastica.schedule import Weights
from napari_elastica.models.problem import Parts, Problem
from napari_elastica.models.threads import Stage, Task, Team

# The hardness at which thresholding is the paper's: keep a gradient whole, or drop it.
_HARD = 1e12
# Rows are transformed in aligned groups of this many.
_LANES = 8
# Shorter runs of a row than this are slow to fetch from memory.
_RUN = 256


class State:
    """The unknowns of one solve, on a grid that is mirrored out to a size that transforms fast.

    ``f``, ``v``, ``w`` and ``n`` are cosine transforms. ``work`` carries v to the pointwise steps
    and -div p back, and is transformed along x alone between two iterations. All are stored as
    rows; see the kernels' module.
    """

    def __init__(self, problem: Problem, team: Team, chroma_gain: float = 1.0) -> None:
        self.problem, self.team, self.chroma_gain = problem, team, chroma_gain
        channels, *pixels = problem.image.shape
        self.shape = cosine.fast_shape(pixels)
        self.inside = (slice(None), *(slice(length) for length in pixels))
        *outer, width = self.shape
        rows = math.prod(outer)
        self.stride = rows // outer[0]  # in rows, between neighbours along the first axis
        self.seam = _LANES * -(-2 * self.stride // _LANES)
        self.row_bands = team.split(rows, _LANES, least=6 * self.seam)
        self.column_bands = team.split(width, 64, least=min(_RUN, width // 2))

        self.work, self.f, self.v, self.w, self.n, self.bending = (
            _allocate((channels, rows), width) for _ in range(6)
        )
        self.normal = _allocate((channels, len(pixels), rows), width)
        self.scale = _allocate((rows,), width)
        self.sums = _allocate((4,), width)
        self._scratch = _Scratch(kernels.SUMS + channels * len(pixels), width)
        if problem.level is None:
            self.level = _allocate((1,), width)
            self.level[...] = 1
        else:
            self.level = _allocate((rows,), width)
            self._fill(self.level, problem.level)

        self.rate = (1 / np.array(problem.spacing)).astype(Real)
        index = np.arange(rows, dtype=np.uint32).reshape(outer)
        self.ahead, self.behind = _neighbours(index, 1), _neighbours(index, -1)
        *across, along = map(cosine.laplacian_symbol, self.shape, problem.spacing)
        self.row_symbol = reduce(np.add.outer, across).astype(Real).ravel()
        self.column_symbol = along.astype(Real)

    def start(self, blur: float, share: float, centred: bool) -> Iterator[None]:
        """Set v₀ = share f̃ + (1 - share) / 2, w₀ = f - v₀ and λ₀ = ∇f̃ / |∇f̃|, in stages.

        f̃ is the blurred image. The paper's λ₀ = 0 would never let an edge form. A centred v₀ has
        mean 0 instead, where the anchor wants it.
        """
        self._load(self.problem.image)
        yield
        blurring = self._gaussian(blur)

        def soften(rows: slice) -> None:
            self.v[:, rows] = self.f[:, rows]
            self._scale(self.v, blurring, rows)
            self.work[:, rows] = self.v[:, rows]

        self._by_rows(soften)
        yield
        self._transform(self.work, inverse=True)
        yield
        arrays = self.work, self.normal, self.ahead, self.rate, self.shape[-1]
        self.team.run(self._task(kernels.unit_normals, *arrays), self.row_bands)
        yield
        root = math.sqrt(math.prod(self.shape))  # the transform of 1 at frequency 0
        mean = self.v[:, 0, MARGIN] / root
        if self.problem.mean is not None:
            mean[...] = self.problem.mean
            mean[1:] *= self.chroma_gain
        offset = -share * mean if centred else np.array([(1 - share) / 2])

        def divide(rows: slice) -> None:
            v, work = self.v[:, rows], self.work[:, rows]
            v *= share
            if rows.start == 0:
                v[:, 0, MARGIN] += offset * root
            work *= share
            work += offset[:, None, None].astype(Real)
            self._transform_rows(self.work, False, rows.start, rows.stop)
            np.subtract(self.f[:, rows], v, out=self.w[:, rows])
            # The system maps new memory when it is first written, which would stall an iteration.
            self.n[:, rows] = self.bending[:, rows] = 0

        self._by_rows(divide)

    def grid(self, rows: Floats) -> Floats:
        """View rows as pixels or frequencies, without their margins."""
        *outer, width = self.shape
        return rows.reshape(*rows.shape[:-2], *outer, -1)[..., MARGIN : MARGIN + width]

    def threshold_and_shrink(self, weights: Weights) -> Stage:
        """Steps 1 and 2 for the gradient: drop weak edges, and weaken those that bend."""
        shrinkage = weights.tau * weights.alpha_curv
        task = self._task(
            kernels.threshold_and_shrink,
            *(self.work, self.normal, self.level, self.scale, self.bending),
            *(self.ahead, self.behind, self.rate),
            Real(math.sqrt(weights.tau * weights.alpha_0 / 2)),
            Real(1 / max(weights.softness, 1 / _HARD)),
            Real(shrinkage),
            Real(2 * shrinkage / weights.gamma_1),
            Real(4 * sum(h**-2 for h in self.problem.spacing) if weights.damped else 0),
            self.shape[-1],
        )
        return Stage(task, 0, self.stride)

    def turn_and_project(self, weights: Weights) -> Stage:
        """Step 2 for the normals, then step 3: make gradient and normal agree."""
        arrays = self.work, self.normal, self.level, self.scale, self.bending, self.ahead, self.rate
        task = self._task(kernels.turn_and_project, *arrays, Real(weights.gamma_1), self.shape[-1])
        return Stage(task, 0, 2 * self.stride)

    def find_edges(self, *steps: Stage) -> None:
        """Bring v to pixels, run the pointwise steps, and pass their edges on to step 4."""

        def gather(start: int, stop: int) -> None:
            arrays = self.normal, self.scale, self.work, self.behind, self.rate
            kernels.negative_divergence(*arrays, self.shape[-1], start, stop)
            self._transform_rows(self.work, False, start, stop)

        to_pixels = Stage(partial(self._transform_rows, self.work, True))
        self.team.sweep([to_pixels, *steps, Stage(gather, self.seam, self.seam)], self.row_bands)

    def fit_parts(self, weights: Weights, noise: float | None = None) -> float:
        """Step 4: fit v, w and n to the image and the edges. Returns the change of v and w.

        The change is relative to ``noise`` if that is given, and otherwise to their norms.
        """
        has_smooth = math.isfinite(weights.alpha_w)
        taus = np.full(len(self.f), weights.tau * weights.chroma, Real)
        taus[0] = weights.tau
        arguments: tuple[Any, ...] = (
            *(self.work, self.f, self.v, self.w, self.n, self.row_symbol, self.column_symbol),
            *(taus, Real(weights.anchor)),
            Real(2 * weights.tau * weights.alpha_w if has_smooth else 0),
            Real(has_smooth),
            *map(Real, (weights.alpha_n, weights.gamma_2, weights.gamma_3, weights.inertia)),
            self.sums,
        )

        solve_band: Task = partial(kernels.solve_frequencies, *arguments)

        def solve(start: int, stop: int) -> None:
            self._transform_columns(self.work, False, start, stop)
            solve_band(start, stop)
            self._transform_columns(self.work, True, start, stop)

        self.sums.fill(0)
        self.team.run(solve, self.column_bands)
        sums = self.sums[:, MARGIN : MARGIN + self.shape[-1]]
        moved_v, size_v, moved_w, size_w = sums.sum(axis=1, dtype=float)
        if noise is not None:
            size_v = size_w = noise**2 * len(self.f) * math.prod(self.shape)
        return math.sqrt(max(moved_v / (size_v + 1e-30), moved_w / (size_w + 1e-30)))

    def refill(self) -> None:
        """Give missing pixels the current v + w, so that they stop pulling on the fit."""
        assert self.problem.missing is not None
        guess = self._pixels(np.add(self.v, self.w, out=self.bending))
        self._load(np.where(self.problem.missing, guess, self.problem.image))

    def soften(self, blur: float, restore: float, chroma: float) -> None:
        """Blur v by ``blur``, as optics would, and add f - v - w blurred by ``restore``."""
        blurring, *restoring = map(self._gaussian, (blur, restore, restore / math.sqrt(chroma)))

        def soften(rows: slice) -> None:
            v, left = self.v[:, rows], self.f[:, rows]
            if blur:
                self._scale(self.v, blurring, rows)
            if restore:
                left -= v
                left -= self.w[:, rows]
                self._scale(self.f[:1], restoring[0], rows)
                self._scale(self.f[1:], restoring[1], rows)
                v += left

        self._by_rows(soften)

    def glimpse(self) -> Parts:
        """The current v and w in pixels, for showing progress. n is not needed, and given as 0."""
        v, w = (self._pixels(part.copy()) for part in (self.v, self.w))
        return Parts(v, w, np.zeros(v.shape, Real))

    def finish(self) -> Iterator[Floats]:
        """Turn v, w and n into pixels one by one, in place. The state cannot be used again."""
        del self.work, self.f, self.bending, self.normal, self.scale, self.level
        for part in (self.v, self.w, self.n):
            yield self._pixels(part)

    def _task(self, kernel: Callable[..., None], *arguments: object) -> Task:
        """Bind a kernel's arguments. The thread that runs it adds its own scratch rows."""
        return lambda start, stop: kernel(*arguments, self._scratch.rows, start, stop)

    def _by_rows(self, task: Callable[[slice], None]) -> None:
        self.team.run(lambda start, stop: task(slice(start, stop)), self.row_bands)

    def _gaussian(self, width: float) -> tuple[Floats, Floats]:
        """The factors by which a blur scales each row and each column of a spectrum."""
        widths = (width / h for h in self.problem.spacing)
        *across, along = map(cosine.gaussian_symbol, self.shape, widths)
        return reduce(np.multiply.outer, across).astype(Real).reshape(-1, 1), along.astype(Real)

    def _scale(self, spectrum: Floats, factors: tuple[Floats, Floats], rows: slice) -> None:
        across, along = factors
        band = spectrum[:, rows, MARGIN : MARGIN + len(along)]
        band *= along
        band *= across[rows]

    def _fill(self, rows: Floats, image: Floats) -> None:
        """Copy an image in, and mirror it into the padding."""
        grid = self.grid(rows)
        grid[tuple(map(slice, image.shape))] = image
        for axis in range(-len(self.shape), 0):
            along, length = np.moveaxis(grid, axis, 0), image.shape[axis]
            along[length:] = along[:length][::-1][: len(along) - length]

    def _load(self, image: Floats) -> None:
        self._fill(self.f, image)
        self.f[1:] *= self.chroma_gain
        self._transform(self.f)

    def _pixels(self, spectrum: Floats) -> Floats:
        spectrum[1:] /= self.chroma_gain
        self._transform(spectrum, inverse=True)
        return self.grid(spectrum)[self.inside]

    def _transform(self, rows: Floats, inverse: bool = False) -> None:
        self.team.run(partial(self._transform_rows, rows, inverse), self.row_bands)
        self.team.run(partial(self._transform_columns, rows, inverse), self.column_bands)

    def _transform_rows(self, rows: Floats, inverse: bool, start: int, stop: int) -> None:
        cosine.transform(rows[:, start:stop, MARGIN : MARGIN + self.shape[-1]], (2,), inverse)

    def _transform_columns(self, rows: Floats, inverse: bool, start: int, stop: int) -> None:
        cosine.transform(self.grid(rows)[..., start:stop], range(1, len(self.shape)), inverse)


class _Scratch(threading.local):
    """Rows for a kernel's intermediate values. Each thread sees its own."""

    def __init__(self, rows: int, width: int) -> None:
        self.rows = _allocate((rows,), width)


def _allocate(shape: tuple[int, ...], width: int) -> Floats:
    """Zeroed rows with margins, aligned to the cache.

    A row is an odd number of lines long, so that a column's values do not evict each other.
    """
    return aligned_zeros(*shape, MARGIN * ((width // MARGIN + 2) | 1))


def _neighbours(rows: kernels.Rows, step: int) -> kernels.Rows:
    """Along each axis, the row that lies a step from each row, or the row itself on a face."""
    moved = (rows.take(np.arange(n) + step, axis, mode="clip") for axis, n in enumerate(rows.shape))
    return np.stack([neighbours.ravel() for neighbours in moved])
