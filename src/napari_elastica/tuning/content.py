"""Measure the contrast of what an image shows."""

from collections.abc import Sequence

import numpy as np

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.filling import fill_missing
from napari_elastica.models.problem import Floats
from napari_elastica.models.ranks import quantile

# Contrast is read between two boxes: one that calms the noise, and one that is wider than most
# objects in a copy of half the size. This share of the pixels at each end is left out.
_FINE, _WIDE, _TAIL = 3, 17, 0.003
# The share of the windows that count as the plainer ones.
_PLAIN = 0.1


def measure_contrast(windows: Sequence[Floats]) -> float:
    """The contrast of what stands out in the plainer windows, such as the dim planes of a stack."""
    contrasts = []
    for window in windows:
        missing = np.isnan(window)
        image = box_mean(fill_missing(window.clip(0, 1), missing), _FINE)[::2, ::2]
        band = (image - box_mean(image, _WIDE))[~missing[::2, ::2]]
        if band.size:
            contrasts.append(quantile(band, 1 - _TAIL) - quantile(band, _TAIL))
    return quantile(np.array(contrasts), _PLAIN) if contrasts else 0.0
