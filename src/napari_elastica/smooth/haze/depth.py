"""Tell in which planes of a volume each part of the specimen is in focus.

Arrays are (planes, height, width), in bins.
"""

import math
from collections.abc import Sequence

import numpy as np

from napari_elastica.models.binning import binned, enlarged
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.filters import blurred

# Lengths in pixels: the blur that tells sharp from soft, the area over which sharpness is pooled,
# and the depth over which a sharp plane's claim on the light of others falls to 1/e.
_SHARP_BLUR, _POOL, _REACH = 1.5, 4.2, 400.0
# Sharp detail counts above this share of the noise, which is twice the noise that is left in it.
_NOISE_DETAIL = 0.7
# The weight of a pool that is four times as wide. It speaks for the inside of a plain object.
_WIDE_POOL = 0.25
# The share that a plane keeps is its share of the best sharpness, to this power.
_POWER = 0.9
# Planes are compared in squares of this many bins.
_SQUARE = 16
# Brightness varies with depth 0.05 to 0.2 times as much as sharpness does in widefield stacks, and
# just as much in confocal ones. This lies between. And sharpness must vary by about this share.
_CONFOCAL, _VARIED = 0.4, 0.2


def share_in_focus(volume: Floats, noise: float, spacing: Sequence[float]) -> Floats:
    """From 1 where no plane is sharper than this one, to 0 where another is far sharper."""
    sharpness = _sharpness(volume, noise, spacing[1:])
    wide = blurred(binned(sharpness, (4, 4)), _POOL, spacing[1:])
    box = [slice(0, length) for length in volume.shape[1:]]
    sharpness += _WIDE_POOL * enlarged(wide, (4, 4), box, extrapolate=False)
    sharpest, fading = sharpness + 1e-3 * noise + 1e-9, math.exp(-spacing[0] / _REACH)
    for planes in (sharpest, sharpest[::-1]):
        for z in range(1, len(planes)):
            np.maximum(planes[z], fading * planes[z - 1], out=planes[z])
    return np.asarray((sharpness / sharpest) ** _POWER, np.float32)


def measure_defocus(volume: Floats, noise: float, spacing: Sequence[float]) -> float:
    """Near 1 for a widefield stack, where light that leaves the focus blurs but does not fade.

    The volume's background is at 0, and ``spacing`` is that within a plane.
    """

    def variation(values: Floats, least: float) -> float:
        squares = np.maximum(binned(values, (_SQUARE, _SQUARE)), 0)
        return float(squares.std(axis=0).mean() / (squares.mean() + least + 1e-9))

    sharpness = variation(_sharpness(volume, noise, spacing), 0.01 * noise) ** 6
    return sharpness / (sharpness + (variation(volume, 0) / _CONFOCAL) ** 6 + _VARIED**6)


def _sharpness(volume: Floats, noise: float, spacing: Sequence[float]) -> Floats:
    fine = np.abs(volume - blurred(volume, _SHARP_BLUR, spacing))
    return blurred(np.maximum(fine - _NOISE_DETAIL * noise, 0), _POOL, spacing)
