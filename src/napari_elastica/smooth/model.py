"""The interface of a smooth model. Every method works on one plane or volume, or a piece of one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from napari_elastica.job.arrays import as_floats
from napari_elastica.job.layout import Box, Layout, relative
from napari_elastica.job.piece import Piece
from napari_elastica.job.sampling import Sample
from napari_elastica.job.scaling import Scaling
from napari_elastica.job.setup import Channel, Setup
from napari_elastica.models.binning import enlarged
from napari_elastica.models.dtypes import Doubles, Flags, Floats, Values
from napari_elastica.models.illumination.fitting import Illumination, fit_illumination
from napari_elastica.models.illumination.thumbnail import (
    IlluminationSettings,
    Thumbnail,
    thumbnail_factors,
)
from napari_elastica.models.methods import start_solver
from napari_elastica.models.problem import STAGE, Iterate, Parts, Problem, Solve, Staged, relay
from napari_elastica.notes import CHECKS, Note, Notes
from napari_elastica.parameters import Parameters, schedule_of
from napari_elastica.tuning.choosing import choose
from napari_elastica.tuning.conversions import for_reduced_image
from napari_elastica.tuning.noise_notes import noise_notes

Binning = Callable[[], Values]
"""Gives a plane or volume as (colours, *bins). It is called only if the fit is not cached."""
Fitting = Generator[Iterate, None, Illumination]


@dataclass(frozen=True)
class Centre:
    """What normalises the smooth part: for each colour, its mean as an offset and as a gain."""

    offset: Floats = field(default_factory=lambda: np.zeros(1, np.float32))
    gain: Floats = field(default_factory=lambda: np.ones(1, np.float32))


@dataclass(frozen=True)
class Overview:
    """What the tiles of a plane or volume share. It is found on a binned copy.

    A single tile cannot tell a large object from brighter illumination, but the overview can.
    """

    illumination: Illumination
    mean: Floats
    """Each channel's mean, in scaled intensities."""
    centre: Centre = field(default_factory=Centre)
    smooth: Floats | None = None
    """The solver's w on bins of size ``factors``, if tiles take their low frequencies from it."""
    factors: tuple[int, ...] = ()
    warnings: Notes = ()

    def align(self, parts: Parts, solved: Box, kept: Box, size: Sequence[int]) -> Floats:
        """Match a tile's low frequencies to the overview. Returns v, w and n in ``kept``."""
        inner = (slice(None), *relative(kept, solved))
        v, w, n = (part[inner] for part in parts)
        if self.smooth is None:
            return np.stack([v, w, n])
        shift = enlarged(self.smooth, self.factors, solved, extrapolate=False) - parts.smooth
        # The overview is used for scales above half a tile, or above a few dozen of its bins.
        widths = [min(n, max(n // 2, 48 * k)) for n, k in zip(size, self.factors, strict=True)]
        for _ in range(2):
            shift = ndimage.uniform_filter(shift, [1, *widths])
        return np.stack([v - shift[inner], w + shift[inner], n])

    def __sizeof__(self) -> int:
        return self.illumination.__sizeof__() + (0 if self.smooth is None else self.smooth.nbytes)


class SmoothModel(ABC):
    """A kind of smooth part. It has no state, and pickles for dask.

    A model derives from ``FittedIllumination`` if its smooth part is fitted to a binned copy, and
    from ``SolvedSmooth`` if it is the w that ``solve`` returns.
    """

    summary = ""
    """What its preset is for."""
    checks: frozenset[str] = CHECKS
    """The kinds of warning that apply. Some models remove objects or detail on purpose."""
    caution: Note | None = None
    """The warning for those who ask for a part to measure on."""
    uses_illumination = False
    """Whether the objects' polarity, the stroke width and the illumination's size are chosen."""
    has_fine_shading = False
    """Whether the shading size is that of small things, and not a share of the image."""
    smooth_is_background = False
    """Whether ``foreground`` is measured from w, and not from one background level."""
    lifts_spots = False
    """Whether ``foreground`` holds only spots, which are no wider than the shading size."""
    solves_binned = False
    """Whether ``fit`` solves the whole plane or volume, so that pieces only enlarge the result."""

    def resolve(self, channel: Channel) -> tuple["SmoothModel", Channel]:
        """The model that serves a channel. Raises if it cannot work with the method or schedule."""
        if (rival := solver_with_smooth_part(channel)) is not None:
            name = channel.parameters.smooth_model
            asked = "preset" if name == channel.settings.preset else "smooth_model"
            raise ValueError(
                f"the {asked} {name!r} cannot be used with {rival}, which finds a smooth part of "
                "its own; leave one of the two out"
            )
        return self, channel

    def automatic_shading(self, samples: Sequence[Sample]) -> str | None:
        """What ``shading="auto"`` stands for, or None to go by the illumination's evidence."""
        return None

    def choose(self, channel: Channel) -> Channel:
        """Complete the parameters, with notes on them."""
        given, sample, settings = channel.parameters, channel.sample, channel.settings
        measured = sample.measurements if schedule_of(given).finds_border else sample.with_border
        is_volume = len(channel.layout.axes) == 3
        chosen = choose(given, measured, settings.preset, settings.method, is_volume)
        notes = noise_notes(given, chosen, measured)
        return replace(channel, parameters=chosen).with_choice(*notes)

    def offer(self, channel: Channel) -> Notes:
        """Notes that suggest this model. It is asked even if another one is in use."""
        return ()

    def reduced(self, parameters: Parameters, factor: float) -> Parameters:
        """Parameters that find the same parts in a copy whose pixels are larger by a factor."""
        return for_reduced_image(parameters, factor)

    def halo(self, setup: Setup) -> tuple[int, ...]:
        """The pixels that a tile needs to each side, along each axis, to agree with the whole."""
        return (0,) * len(setup.layout.axes)

    def bins(self, setup: Setup) -> tuple[int, ...]:
        """The bin size along each axis, for ``fit``."""
        return thumbnail_factors(setup.layout.pixels, setup.layout.spacing)

    def overview_bins(self, setup: Setup) -> tuple[int, ...]:
        """The bin size along each axis, for ``fit`` and ``overview`` if the image is tiled."""
        return self.bins(setup)

    def fit(self, setup: Setup, binning: Binning, bins: Sequence[int], workers: int) -> Fitting:
        """Find the border, the background level and any illumination of a whole plane or volume."""
        yield from ()
        has_border = schedule_of(setup.parameters).finds_border
        thumbnail = thumbnail_of(setup, binning, bins, has_border)
        return fit_illumination(thumbnail, self.fit_settings(setup))

    def fit_corrected(
        self, setup: Setup, binning: Binning, bins: Sequence[int], workers: int
    ) -> Fitting:
        """``fit`` for an image whose shading was given and is gone: only the level is found."""
        yield from ()
        settings = replace(IlluminationSettings.of(setup.parameters, False), size=np.inf)
        return fit_illumination(thumbnail_of(setup, binning, bins, False), settings)

    def solve(self, setup: Setup, piece: Piece, workers: int, mean: Floats | None = None) -> Solve:
        """Solve a piece, in scaled intensities. A tile is given the ``mean`` of the whole."""
        layout = setup.layout
        posing = self.scaling(setup).problem(layout.view(piece.counted), layout.spacing, workers)
        problem = yield from relay(posing, lambda _: STAGE)
        flat = problem.image.reshape(len(problem.image), -1)
        if np.array_equal(flat.min(axis=1), flat.max(axis=1)):
            v, w, n = problem.image, np.zeros_like(problem.image), np.zeros_like(problem.image)
            return Parts(w, v, n) if self.smooth_is_background else Parts(v, w, n)
        return (yield from self.split(setup, replace(problem, mean=mean), piece))

    def split(self, setup: Setup, problem: Problem, piece: Piece) -> Solve:
        """Find v, w and n of a problem that is not constant."""
        return start_solver(setup.method, problem, self.scaling(setup).parameters)

    @abstractmethod
    def fit_settings(self, setup: Setup) -> IlluminationSettings:
        """The settings of ``fit``."""

    @abstractmethod
    def scaling(self, setup: Setup) -> Scaling:
        """The intensities that the solver works on."""

    @abstractmethod
    def overview(
        self, setup: Setup, values: Values, illumination: Illumination, workers: int
    ) -> Generator[Iterate, None, Overview]:
        """What tiles share, from values that are binned by ``overview_bins``."""

    @abstractmethod
    def centre(self, setup: Setup, piece: Piece, parts: Parts, workers: int) -> Staged[Centre]:
        """The constants that give the smooth part of a whole plane or volume its mean of 0 or 1."""

    @abstractmethod
    def smooth(self, setup: Setup, piece: Piece, w: Floats, centre: Centre) -> Floats:
        """A piece's smooth part, in the image's units or as a gain, as (colours, *pixels)."""


def solver_with_smooth_part(channel: Channel) -> str | None:
    """Name the schedule or the method, if it leaves no smooth part for a model to find."""
    if not schedule_of(channel.parameters).fits_illumination:
        return "the paper's schedule"
    method = channel.settings.method
    return None if method in ("elastica", "model-2") else f"the method {method!r}"


def thumbnail_of(
    setup: Setup, binning: Binning, bins: Sequence[int], has_border: bool
) -> Thumbnail:
    """The sample's thumbnail with its cached fits if it has these bins, or else a new one."""
    if setup.thumbnail is not None and setup.thumbnail.factors == tuple(bins):
        return setup.thumbnail
    return Thumbnail(binning(), (setup.layout.pixels, setup.layout.spacing), bins, has_border)


def known_in(piece: Piece, layout: Layout) -> Flags | bool:
    """The pixels that are neither missing nor masked, or True if that is all of them."""
    if piece.pixels.dtype.kind != "f" and not np.ma.is_masked(piece.counted):
        return True
    holes = np.isnan(as_floats(layout.view(piece.counted), np.float32))
    return ~holes if holes.any() else True


def totals(values: Floats, known: Flags | bool) -> Doubles:
    """For each colour, the sum and the number of the known values."""
    axes = tuple(range(1, values.ndim))
    count = values[0].size if known is True else np.sum(known, axes, keepdims=True)
    return np.array(np.broadcast_arrays(values.sum(axes, float, keepdims=True, where=known), count))


def mean_of(sums: Doubles, default: float) -> Floats:
    """The mean that ``totals`` stand for, or a default if nothing was counted."""
    total, count = sums
    return np.where(count, total / np.maximum(count, 1), default).astype(np.float32)
