"""The smooth model of the preset "haze": the blurred light of other planes is background."""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from napari_elastica.job.layout import Box
from napari_elastica.job.piece import Piece
from napari_elastica.job.sampling import Sample
from napari_elastica.job.setup import Channel, Setup
from napari_elastica.models.binning import binned, bounded_factors, enlarged
from napari_elastica.models.colour import from_opponent, to_opponent
from napari_elastica.models.dtypes import Floats, Values
from napari_elastica.models.filters import blurred
from napari_elastica.models.illumination.fitting import Illumination
from napari_elastica.models.illumination.thumbnail import IlluminationSettings
from napari_elastica.models.problem import STAGE, Iterate, Parts, Problem, Solve, relay
from napari_elastica.models.threads import in_slabs
from napari_elastica.notes import LOST_DETAIL, Notes
from napari_elastica.parameters import Parameters
from napari_elastica.smooth.haze.choosing import (
    notice_haze,
    sign_of_specimen,
    to_remove,
    with_haze_measured,
)
from napari_elastica.smooth.haze.depth import share_in_focus
from napari_elastica.smooth.haze.measuring import BIN
from napari_elastica.smooth.haze.plane import LEVELS, haze_in_planes
from napari_elastica.smooth.model import Overview
from napari_elastica.smooth.solved.model import SolvedSmooth

# Steps in a slope would pass for edges. So edges are shrunk, and not kept or dropped whole, and
# this share of the usual threshold then leaves as little noise.
_EDGE_SHARE = 0.35
# The halo within a plane as a multiple of ``haze_size``, at most, and in depth, all in pixels.
_HALO, _MOST_HALO, _DEPTH_HALO = 10, 256, 48
# In a reduced copy, detail that is finer than this share of a bin cannot be told from haze.
_FINEST_DETAIL = 0.6
# The deepest that the result may dip below its background, as a share of the noise.
_DEEPEST = 0.5
# Less defocus than this is not worth the time.
_LEAST_DEFOCUS = 0.002

Finding = Generator[Iterate, None, Floats]


class OutOfFocus(SolvedSmooth):
    """The solver's v + w is split again, so that w is the haze."""

    summary = "What is in focus, without the blurred light of other planes."
    checks = frozenset({LOST_DETAIL})
    has_fine_shading = smooth_is_background = True

    def automatic_shading(self, samples: Sequence[Sample]) -> str:
        return "additive"

    def choose(self, channel: Channel) -> Channel:
        given = channel.parameters
        channel = channel.with_choice(softness=1) if given.softness is None else channel
        channel = super().choose(channel)
        if given.weakest_edge is None and given.alpha_0 is None:
            edge = _EDGE_SHARE * channel.parameters.weakest_edge
            channel = channel.with_choice(weakest_edge=edge)
        return with_haze_measured(channel)

    def offer(self, channel: Channel) -> Notes:
        return notice_haze(channel)

    def reduced(self, parameters: Parameters, factor: float) -> Parameters:
        size = max((parameters.haze_size or 0) / factor, 1)
        noise = parameters.noise_level / factor
        return replace(super().reduced(parameters, factor), haze_size=size, noise_level=noise)

    def halo(self, setup: Setup) -> tuple[int, ...]:
        across = min(_HALO * (setup.parameters.haze_size or 0), _MOST_HALO)
        lengths = (_DEPTH_HALO, across, across)[-len(setup.layout.axes) :]
        return tuple(map(math.ceil, np.divide(lengths, setup.layout.spacing)))

    def fit_settings(self, setup: Setup) -> IlluminationSettings:
        """Only the border is needed."""
        return IlluminationSettings()

    def overview_bins(self, setup: Setup) -> tuple[int, ...]:
        return bounded_factors(setup.layout.pixels, setup.layout.spacing, BIN)

    def overview(
        self, setup: Setup, values: Values, illumination: Illumination, workers: int
    ) -> Generator[Iterate, None, Overview]:
        """Tiles share only the haze's mean. Bins have little noise, so they need no solver."""
        spacing = tuple(np.multiply(setup.layout.spacing, self.overview_bins(setup)).tolist())
        posing = self.scaling(setup).problem(values, spacing, workers)
        problem = yield from relay(posing, lambda _: STAGE)
        image = blurred(problem.image, 0.5)
        haze = yield from _haze_in_bins(image, problem, setup.parameters)
        centre = self._centre_of(setup, Parts(image, haze, image), ~np.isnan(values))
        return Overview(illumination, image.reshape(len(image), -1).mean(axis=1), centre)

    def split(self, setup: Setup, problem: Problem, piece: Piece) -> Solve:
        v, w, n = yield from super().split(setup, problem, piece)
        v += w
        haze = yield from _find_haze(v, problem, setup.parameters, piece.box)
        return Parts(v - haze, haze, n)


def _find_haze(image: Floats, problem: Problem, parameters: Parameters, box: Box) -> Finding:
    """The haze of a denoised plane or volume, which lies at ``box`` in the whole one."""
    haze, _, share = to_remove(parameters, image.ndim == 4)
    side, shape = BIN if haze.detail > 1 else 1, image.shape[-2:]
    # The bins of every level start where those of the whole plane do, so that tiles agree.
    starts = [cut.start % (side << (LEVELS - 1)) for cut in box[-2:]] or [0, 0]

    def in_bins(values: Floats) -> Floats:
        margins = [(0, 0)] * (values.ndim - 2) + [(start, 0) for start in starts]
        return binned(np.pad(values, margins, "symmetric") if any(starts) else values, (side, side))

    *depth, down, across = problem.spacing
    missing = None if problem.missing is None else in_bins(np.float32(1) * problem.missing) == 1
    small = replace(problem, spacing=(*depth, side * down, side * across), missing=missing)
    bins = yield from _haze_in_bins(in_bins(image), small, parameters)
    inner = [slice(start, start + length) for start, length in zip(starts, shape, strict=True)]
    found = enlarged(bins.reshape(-1, *bins.shape[-2:]), (side, side), inner, extrapolate=False)
    found, sign = from_opponent(found.reshape(image.shape)), sign_of_specimen(parameters)
    # Bins are too coarse for the foot of a bright edge, where they would leave a dark line.
    excess = sign * (found - from_opponent(image)) - _DEEPEST * haze.noise
    found -= sign * share * np.maximum(excess, 0, out=excess)
    return to_opponent(found)


def _haze_in_bins(image: Floats, problem: Problem, parameters: Parameters) -> Finding:
    """The haze of a binned image, found in each colour. The problem describes the bins."""
    sign, spacing = sign_of_specimen(parameters), problem.spacing
    haze, measured, share = to_remove(parameters, image.ndim == 4)
    haze = haze._replace(detail=max(haze.detail, _FINEST_DETAIL * min(spacing)))
    bins = sign * from_opponent(image).reshape(len(image), -1, *image.shape[-2:]) - measured.floor
    missing = None if problem.missing is None else problem.missing.reshape(bins.shape[1:])
    found = np.empty_like(bins)

    def find(planes: slice) -> None:
        holes = None if missing is None else missing[planes]
        for colour, out in zip(bins, found, strict=True):
            out[planes] = haze_in_planes(colour[planes], haze, spacing[-2:], holes)

    yield from relay(in_slabs(find, bins.shape, problem.workers), lambda _: STAGE)
    if measured.defocus > _LEAST_DEFOCUS:
        in_focus = share_in_focus(bins.mean(axis=0), haze.noise, spacing)
        found += measured.defocus * (1 - in_focus) * (bins - found)
        yield STAGE
    found *= sign * share
    found += sign * measured.floor
    return to_opponent(found.reshape(image.shape))
