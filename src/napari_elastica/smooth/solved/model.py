"""The smooth model of the paper's schedule, and of the methods that it is compared with."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from napari_elastica.job.piece import Piece
from napari_elastica.job.scaling import Scaling
from napari_elastica.job.setup import Setup
from napari_elastica.models.binning import bounded_factors
from napari_elastica.models.colour import from_opponent, to_opponent
from napari_elastica.models.dtypes import Flags, Floats, Values
from napari_elastica.models.illumination.fitting import Illumination
from napari_elastica.models.illumination.thumbnail import IlluminationSettings
from napari_elastica.models.problem import Iterate, Parts, Staged
from napari_elastica.smooth.model import Centre, Overview, SmoothModel, known_in, mean_of, totals

# The overview's smallest bin, for a plane and for a volume.
_LEAST_BIN = {2: 4, 3: 2}


class SolvedSmooth(SmoothModel):
    """The smooth part is w. Multiplicative shading is solved in the logarithm."""

    def fit_settings(self, setup: Setup) -> IlluminationSettings:
        """The fit only has to find the background level, so it is very smooth."""
        settings = IlluminationSettings.of(setup.parameters, setup.multiplicative)
        return replace(settings, size=max(setup.layout.pixels) / 2)

    def scaling(self, setup: Setup) -> Scaling:
        return Scaling(setup.parameters, setup.multiplicative)

    def overview_bins(self, setup: Setup) -> tuple[int, ...]:
        layout = setup.layout
        return bounded_factors(layout.pixels, layout.spacing, _LEAST_BIN[len(layout.axes)])

    def overview(
        self, setup: Setup, values: Values, illumination: Illumination, workers: int
    ) -> Generator[Iterate, None, Overview]:
        """Solve the binned copy too. Tiles take the low frequencies of w from there."""
        bins, image = self.overview_bins(setup), setup.layout.unview(values)
        layout, factor = setup.layout.reduced(image.shape, bins)
        small = replace(setup, layout=layout, parameters=self.reduced(setup.parameters, factor))
        parts = yield from self.solve(small, Piece(image), workers)
        centre = self._centre_of(small, parts, ~np.isnan(values))
        mean = np.sum(parts, axis=0).reshape(len(values), -1).mean(axis=1)
        if self.smooth_is_background:  # w depends only on nearby pixels, so tiles agree on it
            return Overview(illumination, mean, centre)
        smooth = parts.smooth - to_opponent(centre.offset)
        return Overview(illumination, mean, Centre(gain=centre.gain), smooth, bins)

    def centre(self, setup: Setup, piece: Piece, parts: Parts, workers: int) -> Staged[Centre]:
        yield from ()
        return self._centre_of(setup, parts, known_in(piece, setup.layout))

    def smooth(self, setup: Setup, piece: Piece, w: Floats, centre: Centre) -> Floats:
        scaling, w = self.scaling(setup), w - centre.offset
        if setup.multiplicative:
            return scaling.gain(w) / centre.gain
        return w * np.float32(scaling.span)

    def _centre_of(self, setup: Setup, parts: Parts, known: Flags | bool) -> Centre:
        w = from_opponent(parts.smooth)
        offset = mean_of(totals(w, known), 0)
        if not setup.multiplicative:
            return Centre(offset)
        return Centre(offset, mean_of(totals(self.scaling(setup).gain(w - offset), known), 1))
