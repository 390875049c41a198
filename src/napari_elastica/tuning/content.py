"""Measure what an image shows: its contrast, and the period of its patterns."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.filling import fill_missing
from napari_elastica.models.problem import Floats
from napari_elastica.models.ranks import quantile

_PERIODS = 2.5 * 2 ** (np.arange(12) / 3)


def measure_contrast(windows: Sequence[Floats]) -> float:
    """The contrast of what stands out in the plainer windows, such as the dim planes of a stack."""
    contrasts = []
    for window in windows:
        missing = np.isnan(window)
        image = box_mean(fill_missing(np.clip(window, 0, 1), missing), 3)[::2, ::2]
        band = (image - box_mean(image, 17))[~missing[::2, ::2]]
        if band.size:
            contrasts.append(quantile(band, 0.997) - quantile(band, 0.003))
    return quantile(np.array(contrasts), 0.1) if contrasts else 0.0


def measure_period(patches: Floats, noise: float) -> float:
    """The longest period of the patterns in some patches, or 0 if they have none.

    The amplitude in an octave rises with the period in a picture without patterns. A pattern
    shows as a peak, after which it falls.
    """
    power = fft.dctn(patches, axes=(1, 2), norm="ortho") ** 2 - noise**2
    down, across = (np.arange(length) / (2 * length) for length in patches.shape[1:])
    frequency = np.hypot(down[:, None], across).clip(1e-9)
    bands = np.exp(-8 * np.log2(frequency * _PERIODS[:, None, None]) ** 2) / frequency.size
    amplitudes = np.sqrt(np.einsum("pij,bij->pb", power, bands).clip(0)).mean(axis=0)
    least = np.maximum(0.5 * noise * np.sqrt(bands.sum(axis=(1, 2))), 0.005)
    peaks = [
        k
        for k, own in enumerate(amplitudes)
        if own == amplitudes[max(k - 1, 0) : k + 2].max()
        and own > max(1.12 * amplitudes[k:].min(), least[k])
    ]
    if not peaks:
        return 0.0
    # The peak is a pattern's commonest period. Its longest is where the fall is mostly done.
    falling = np.minimum.accumulate(amplitudes[peaks[-1] :])
    low = 0.3 * falling[0] + 0.7 * falling[-1]
    return round(float(np.interp(-low, -falling, _PERIODS[peaks[-1] :])), 1)
