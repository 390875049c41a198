"""The smooth model of the preset "spots": anything wider than the spots is background."""

from collections.abc import Sequence

from napari_elastica.job.piece import Piece
from napari_elastica.job.sampling import Sample
from napari_elastica.job.setup import Channel, Setup
from napari_elastica.models.colour import from_opponent, to_opponent
from napari_elastica.models.illumination.thumbnail import IlluminationSettings
from napari_elastica.models.problem import STAGE, Parts, Problem, Solve, relay
from napari_elastica.notes import LENGTH, LOST_DETAIL, note
from napari_elastica.numbers import plain
from napari_elastica.smooth.solved.model import SolvedSmooth
from napari_elastica.smooth.spots.background import spot_background, spot_margin
from napari_elastica.smooth.spots.size import find_spots


class Spots(SolvedSmooth):
    """The solver's v + w is split again, so that w is the background under the spots."""

    summary = "Small spots, lifted off all that is wider."
    checks = frozenset({LOST_DETAIL})
    has_fine_shading = smooth_is_background = lifts_spots = True

    def automatic_shading(self, samples: Sequence[Sample]) -> str:
        return "additive"

    def choose(self, channel: Channel) -> Channel:
        """Choose the spots' size and sign first."""
        size, polarity = channel.parameters.shading_size, channel.parameters.polarity
        evidence, counts = "as was set", []
        if size is None or polarity is None:
            windows = [window[None] for window in channel.sample.measurements.windows]
            spots = find_spots(windows, channel.layout.spacing[-2:], polarity)
            polarity = spots.polarity
            if size is None and spots.votes < 1:
                evidence = "which is the usual size, since no clear spots were found"
            elif size is None:
                evidence, counts = "as measured on {} spots", [str(round(spots.votes))]
            size = size or spots.size
        sign = "Dark" if polarity < 0 else "Bright" if polarity else "Bright and dark"
        sentence = f"{sign} spots up to {LENGTH} wide were kept, {evidence}."
        found = note("spots", sentence, plain(size, 2), *counts)
        return super().choose(channel.with_choice(found, shading_size=size, polarity=polarity))

    def halo(self, setup: Setup) -> tuple[int, ...]:
        return spot_margin(setup.parameters.shading_size, setup.layout.spacing)

    def overview_bins(self, setup: Setup) -> tuple[int, ...]:
        return self.bins(setup)

    def fit_settings(self, setup: Setup) -> IlluminationSettings:
        """Only the border is needed."""
        return IlluminationSettings()

    def split(self, setup: Setup, problem: Problem, piece: Piece) -> Solve:
        v, w, n = yield from super().split(setup, problem, piece)
        size, polarity = setup.parameters.shading_size, setup.parameters.polarity
        assert polarity is not None
        image = from_opponent(problem.image)
        lifting = spot_background(image, problem.spacing, size, polarity, problem.missing)
        background = to_opponent((yield from relay(lifting, lambda _: STAGE)))
        return Parts(v + w - background, background, n)
