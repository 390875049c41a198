"""Tell the broad part of stripes from the image's own profile.

A vignette or the wall of a tube runs down the columns as steadily as a stripe does, so the solver
finds both. Only their size tells them apart: the stripes' spectrum says how much of each width
they can account for.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_elastica.models.cosine import laplacian_symbol
from napari_elastica.models.dtypes import Floats

# Stripes reach this multiple of an octave's expected power by chance.
_CHANCE = 5
# An octave's power is averaged across the stripes, over this many of its widths.
_REACH = 4
# A baseline is judged by its second differences over these distances, in frames of this shape.
_DISTANCES, _LEAST_ROWS, _LEAST_COLUMNS = (1, 2, 4, 8, 16, 32), 8, 128
# Per unit of distance, those of a random walk have one variance. Its logarithm is measured to
# within this multiple of √(distance / columns), which is about 3 standard errors.
_SPREAD = 4.5
# The two halves of the frame differ by less than this share of that variance.
_MISMATCH = 0.1


def without_profile(estimate: Floats, spectrum: NDArray[np.float64], width: float) -> Floats:
    """Shrink each octave of widths where it has more power than stripes of this spectrum have."""
    symbol = laplacian_symbol(estimate.shape[1])

    def blur(sigma: float) -> Floats:
        return np.exp(-symbol * sigma**2 / 2).astype(np.float32)

    coefficients, sigma = fft.dct(estimate), 2 * max(width, 1)
    kept: Floats = fft.idct(coefficients * (1 - blur(sigma)))
    while sigma < estimate.shape[1]:
        octave = blur(sigma) - blur(2 * sigma)
        part = fft.idct(coefficients * octave)
        power = fft.idct(fft.dct((part**2).mean(axis=0)) * blur(_REACH * sigma))
        excess = power / np.float32(_CHANCE * (spectrum * octave**2).mean() + 1e-12)
        kept += part / excess.clip(1, 1e6) ** 2
        sigma *= 2
    return kept


def baseline(frame: Floats) -> Floats:
    """A row of offsets that wander from column to column as a random walk, or of zeros.

    Such a baseline is broad, like a vignette, but it is as rough between neighbours as its broad
    part implies. Unlike a rough specimen, it is the same in both halves of the frame.
    """
    nothing = np.zeros((1, frame.shape[1]), np.float32)
    if len(frame) < _LEAST_ROWS or frame.shape[1] < _LEAST_COLUMNS:
        return nothing
    steps = np.diff(frame, axis=1)
    upper, lower = (_profile(half) for half in np.array_split(steps, 2))
    shared, differing = _variances(upper + lower), _variances(upper - lower)
    ratios = shared / (shared[:3].mean() + 1e-30)
    tolerance = np.exp(_SPREAD * np.sqrt(np.array(_DISTANCES) / frame.shape[1]))
    is_walk = ((ratios < tolerance) & (ratios > 1 / tolerance)).all()
    if not is_walk or (differing > _MISMATCH * shared).any():
        return nothing
    profile = _profile(steps)
    spectrum = _variances(profile)[:3].mean() / laplacian_symbol(len(profile)).clip(1e-12)
    return without_profile(profile[None], spectrum, 1)


def _profile(steps: Floats) -> Floats:
    """The running sum of each column's median step. Unknown steps are left out."""
    ordered, known = np.sort(steps, axis=0), np.isfinite(steps).sum(axis=0)
    middle = np.take_along_axis(ordered, np.stack([(known - 1) // 2, known // 2]), axis=0)
    return np.pad(np.nan_to_num(middle.mean(axis=0)).cumsum(), (1, 0))


def _variances(profile: Floats) -> NDArray[np.float64]:
    """For each distance, the variance of one step of a random walk that bends like the profile."""
    bends = (profile[2 * d :] - 2 * profile[d:-d] + profile[: -2 * d] for d in _DISTANCES)
    squares = (bend.astype(float) ** 2 for bend in bends)
    # Clipping at about 3 sigma keeps single edges out.
    means = [np.minimum(square, 20 * np.median(square)).mean() for square in squares]
    return np.array(means) / (2 * np.array(_DISTANCES))
