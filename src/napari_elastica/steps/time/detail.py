"""Divide the detail found in an average over time between reconstruction and texture."""

import numpy as np

from napari_elastica.models.dtypes import Floats, Real
from napari_elastica.models.filters import blurred
from napari_elastica.models.planes import box

# The reconstruction receives the filter's detail, blurred by a Gaussian of this width and limited
# to about this many standard deviations of the noise. Stronger detail was removed on purpose.
_BLUR, _HIDDEN = 1.0, 1.5
# Energies are mean squares in a box of this side, in units of the noise's variance. The floors are
# added to those of the texture and of the reconstruction's detail, so that flat areas keep texture.
_SIDE, _TEXTURE_FLOOR, _DETAIL_FLOOR = 5, 0.01, 0.003
# The energy of the reconstruction's detail is capped, since at low noise the reconstruction omits
# much real detail. For flat shapes it omits little, so their cap is higher.
_CAP, _CAP_IF_FLAT = 0.5, 50.0
# Texture with this many times the energy of the reconstruction's detail is half kept.
_MARGIN = 2.1
# Texture of this energy in 3 × 3 pixels, as at a corner, counts twice.
_STRONG = 4.0
# At this ``faintest_texture``, the value for flat shapes, one frame is trusted like a long average.
_FLAT = 0.3


def hidden(found: Floats, variance: Floats, share: Floats) -> Floats:
    """The detail that noise hid in each frame, which averaging reconstructions cannot restore.

    ``found`` is what the filter adds to the averaged reconstruction, ``variance`` is that of one
    frame's noise, and ``share`` is the share of it that is left in the average.
    """
    broad = blurred(found, _BLUR) * (1 - share)
    return broad / (1 + broad * broad / (Real(_HIDDEN**2) * variance))


def worth_adding(
    texture: Floats, guess: Floats, variance: Floats, share: Floats, faintest: float
) -> Floats:
    """Suppress texture where it is weak compared with the reconstruction's own detail.

    At its edges and spots, the averaged reconstruction ``guess`` is the better estimate, and the
    filter mostly rings or lets noise through. Where no neighbour agreed, the texture stays.
    """
    energy = np.minimum(texture * texture / (variance * share), 1e4)
    strength = box(energy, _SIDE) + Real(_TEXTURE_FLOOR)
    strength *= 1 + np.square(box(energy, 3) / Real(_STRONG))
    flatness = Real(min(faintest / _FLAT, 10) ** 4)
    cap = Real(_CAP) + Real(_CAP_IF_FLAT) * flatness
    detail = np.minimum(np.square(guess - blurred(guess, _BLUR)) / variance, cap)
    trust = Real(_MARGIN) * np.sqrt(1 - share + flatness)
    doubt = trust * (box(detail, _SIDE) + Real(_DETAIL_FLOOR)) / strength
    return texture / (1 + doubt * doubt * doubt)
