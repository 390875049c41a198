"""The smooth model of the preset "cartoon": flat regions, and the shading found from them."""

from collections.abc import Sequence
from dataclasses import replace

from napari_elastica.job.piece import Piece
from napari_elastica.job.sampling import Sample
from napari_elastica.job.setup import Channel, Setup
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.problem import STAGE, Problem, Solve, relay
from napari_elastica.notes import Remedy, note
from napari_elastica.parameters import Parameters
from napari_elastica.smooth.cartoon.choosing import choose_cartoon, usual_texture_size
from napari_elastica.smooth.cartoon.solving import (
    Solution,
    bin_factors,
    cartoon_at,
    find_cartoon,
    solve_cartoon,
)
from napari_elastica.smooth.illumination.model import FittedIllumination
from napari_elastica.smooth.model import Binning, Fitting, SmoothModel, solver_with_smooth_part
from napari_elastica.smooth.solved.model import SolvedSmooth
from napari_elastica.tuning.conversions import with_reduced_sizes


class Cartoon(FittedIllumination):
    """The fit solves a binned copy, and pieces enlarge that solution."""

    summary = "Flat regions, shading and texture of any picture. Not for measuring."
    checks = frozenset()
    caution = note(
        "not for measuring",
        "With the preset cartoon, corrected and foreground are not for measuring: its smooth part "
        "takes some of the objects' own brightness. Choose another preset to measure.",
        remedy=Remedy(task="measure"),
    )
    uses_illumination, has_fine_shading, solves_binned = False, True, True

    def resolve(self, channel: Channel) -> tuple[SmoothModel, Channel]:
        if (rival := solver_with_smooth_part(channel)) is not None:
            sentence = f"The smooth part is that of {rival}, in place of a cartoon's shading."
            return _SolversCartoon(), channel.with_choice(
                note("cartoon", sentence), smooth_model=None
            )
        # Offsets of rows and columns are texture here.
        return self, channel.with_choice(line_noise=channel.parameters.line_noise or (0, 0))

    def automatic_shading(self, samples: Sequence[Sample]) -> str:
        """Shadows multiply if the values are intensities from 0 up. Noise may dip below 0."""
        measured = (sample.measurements for sample in samples)
        has_zero = all(channel.data_range[0] > -channel.span / 4 for channel in measured)
        return "multiplicative" if has_zero else "additive"

    def choose(self, channel: Channel) -> Channel:
        sample, method, lengths = channel.sample, channel.settings.method, channel.layout.lengths
        chosen, notes = choose_cartoon(
            channel.parameters, sample.measurements, sample.thumbnails, method, lengths
        )
        return replace(channel, parameters=chosen).with_choice(*notes)

    def reduced(self, parameters: Parameters, factor: float) -> Parameters:
        """The solver's constants follow the texture size by themselves."""
        return with_reduced_sizes(parameters, factor)

    def bins(self, setup: Setup) -> tuple[int, ...]:
        return bin_factors(setup)[0]

    def fit(self, setup: Setup, binning: Binning, bins: Sequence[int], workers: int) -> Fitting:
        return find_cartoon(setup, binning(), workers, finds_shading=True)

    def fit_corrected(
        self, setup: Setup, binning: Binning, bins: Sequence[int], workers: int
    ) -> Fitting:
        return find_cartoon(setup, binning(), workers, finds_shading=False)

    def solve(self, setup: Setup, piece: Piece, workers: int, mean: Floats | None = None) -> Solve:
        if isinstance(piece.illumination, Solution) and piece.illumination.parts is not None:
            return relay(cartoon_at(setup, piece, workers), lambda _: STAGE)
        return super().solve(setup, piece, workers, mean)

    def split(self, setup: Setup, problem: Problem, piece: Piece) -> Solve:
        return solve_cartoon(setup, problem)


class _SolversCartoon(SolvedSmooth):
    """For comparisons, the paper's other methods get the preset's texture size."""

    def choose(self, channel: Channel) -> Channel:
        if channel.parameters.texture_size is None:
            size = min(usual_texture_size(channel.layout.lengths), 1000)
            channel = channel.with_choice(texture_size=size)
        return super().choose(channel)
