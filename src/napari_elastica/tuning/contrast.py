"""Measure the contrast of the objects in an image."""

from collections.abc import Sequence

import numpy as np

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.filling import fill_missing
from napari_elastica.models.quantiles import quantile

# Contrast is the range of a band-pass filtered image. The small box suppresses noise, and the wide
# one exceeds most objects at half resolution. The range leaves out this share at each end.
_FINE, _WIDE, _TAIL = 3, 17, 0.003
# The quantile of the windows' contrasts that is reported.
_PLAIN = 0.1


def measure_contrast(windows: Sequence[Floats]) -> float:
    """The objects' contrast in the fainter windows, such as the dim planes of a stack."""
    contrasts = []
    for window in windows:
        missing = np.isnan(window)
        image = box_mean(fill_missing(window.clip(0, 1), missing), _FINE)[::2, ::2]
        band = (image - box_mean(image, _WIDE))[~missing[::2, ::2]]
        if band.size:
            contrasts.append(quantile(band, 1 - _TAIL) - quantile(band, _TAIL))
    return quantile(np.array(contrasts), _PLAIN) if contrasts else 0.0
