"""The default smooth model: the illumination is fitted to a thumbnail, and then enlarged."""

from collections.abc import Generator

import numpy as np

from napari_elastica.job.checks.warning import check_illumination
from napari_elastica.job.layout import whole_of
from napari_elastica.job.piece import Piece
from napari_elastica.job.scaling import Scaling
from napari_elastica.job.setup import Setup
from napari_elastica.models.colour import to_opponent
from napari_elastica.models.dtypes import Floats, Values
from napari_elastica.models.illumination.fitting import Illumination
from napari_elastica.models.illumination.thumbnail import IlluminationSettings
from napari_elastica.models.problem import Iterate, Parts, Staged
from napari_elastica.models.threads import in_slabs
from napari_elastica.notes import LEAK
from napari_elastica.smooth.model import Centre, Overview, SmoothModel, known_in, mean_of, totals


class FittedIllumination(SmoothModel):
    """The solver's v + w is the reconstruction. Without the illumination, that is the structure."""

    uses_illumination = True

    def fit_settings(self, setup: Setup) -> IlluminationSettings:
        return IlluminationSettings.of(setup.parameters, setup.multiplicative)

    def scaling(self, setup: Setup) -> Scaling:
        return Scaling(setup.parameters)

    def overview(
        self, setup: Setup, values: Values, illumination: Illumination, workers: int
    ) -> Generator[Iterate, None, Overview]:
        yield from ()
        scaling, bins = self.scaling(setup), self.overview_bins(setup)
        linear = np.nan_to_num(scaling.linear(values))
        total = to_opponent(linear).reshape(len(values), -1).sum(axis=1, dtype=float)
        mean = (total / max(np.count_nonzero(~np.isnan(values[0])), 1)).astype(np.float32)
        if LEAK not in setup.checks:
            return Overview(illumination, mean)
        warnings = check_illumination(
            values,
            illumination.coarser(bins).at(whole_of(values.shape[1:])),
            multiplicative=setup.multiplicative,
            spacing=np.multiply(setup.layout.spacing, bins).tolist(),
            parameters=setup.parameters,
            span=scaling.span,
            checks=setup.checks,
        )
        return Overview(illumination, mean, warnings=warnings)

    def centre(self, setup: Setup, piece: Piece, parts: Parts, workers: int) -> Staged[Centre]:
        """Measure the mean over the known pixels, which may differ from that of the fit's bins."""
        of_slabs = {}

        def add(rows: slice) -> None:
            slab = piece.cut(setup.layout, rows)
            assert slab.illumination is not None
            smooth, known = slab.illumination.at(slab.box), known_in(slab, setup.layout)
            if len(smooth) == 1 and isinstance(known, np.ndarray):  # gray, for a colour image
                known = np.asarray(known.all(axis=0, keepdims=True))
            of_slabs[rows.start] = totals(smooth, known)

        yield from in_slabs(add, setup.layout.view(piece.pixels).shape, workers)
        sums = np.sum([of_slabs[start] for start in sorted(of_slabs)], axis=0)
        mean = mean_of(sums, setup.multiplicative)
        return Centre(gain=mean) if setup.multiplicative else Centre(offset=mean)

    def smooth(self, setup: Setup, piece: Piece, w: Floats, centre: Centre) -> Floats:
        assert piece.illumination is not None
        illumination = piece.illumination.at(piece.box)
        return illumination / centre.gain if setup.multiplicative else illumination - centre.offset
