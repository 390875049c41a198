"""The smooth model for a ``Shading`` that was given. It wraps the model that solves the rest."""

from collections.abc import Sequence
from dataclasses import replace

from napari_elastica.job.piece import Piece
from napari_elastica.job.setup import Setup
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.problem import Parts, Solve, Staged
from napari_elastica.notes import LOST_DETAIL
from napari_elastica.parameters import Parameters
from napari_elastica.smooth.illumination.model import FittedIllumination
from napari_elastica.smooth.model import Binning, Centre, Fitting, SmoothModel


class GivenShading(FittedIllumination):
    """The smooth part is the given gain, and no further shading is fitted."""

    def __init__(self, inner: SmoothModel) -> None:
        self._inner = inner
        self.checks = inner.checks & {LOST_DETAIL}  # no remedy could change a given shading
        self.caution, self.solves_binned = inner.caution, inner.solves_binned
        self.has_fine_shading = inner.has_fine_shading
        self.smooth_is_background = inner.smooth_is_background
        self.lifts_spots = inner.lifts_spots

    def reduced(self, parameters: Parameters, factor: float) -> Parameters:
        return self._inner.reduced(parameters, factor)

    def halo(self, setup: Setup) -> tuple[int, ...]:
        return self._inner.halo(setup)

    def bins(self, setup: Setup) -> tuple[int, ...]:
        return self._inner.bins(setup)

    def fit(self, setup: Setup, binning: Binning, bins: Sequence[int], workers: int) -> Fitting:
        return self._inner.fit_corrected(setup, binning, bins, workers)

    def solve(self, setup: Setup, piece: Piece, workers: int, mean: Floats | None = None) -> Solve:
        return self._inner.solve(replace(setup, multiplicative=False), piece, workers, mean)

    def centre(self, setup: Setup, piece: Piece, parts: Parts, workers: int) -> Staged[Centre]:
        yield from ()
        return Centre()

    def smooth(self, setup: Setup, piece: Piece, w: Floats, centre: Centre) -> Floats:
        assert piece.field is not None
        return setup.layout.view(piece.field[0])
