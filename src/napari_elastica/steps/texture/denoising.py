"""Find the texture: detail that a reconstruction left out, but that stands above the noise.

This is collaborative filtering, as in BM3D [1]_. Similar blocks are grouped, within a plane and
from the planes around it. Hard thresholding of the groups' Haar transforms gives one estimate and
the reconstruction another. They err in different ways, and together guide a Wiener filter on the
groups' cosine transforms. Binned copies do the same for what is wider than a block.

References
----------
.. [1] K. Dabov, A. Foi, V. Katkovnik and K. Egiazarian, "Image denoising by sparse 3-D
   transform-domain collaborative filtering", IEEE Transactions on Image Processing 16(8), 2007.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.dtypes import Floats, Real
from napari_elastica.models.planes import box, doubled, halved
from napari_elastica.models.spectrum import resampled
from napari_elastica.steps.texture.kernels import shrink
from napari_elastica.steps.texture.matching import SIDE, Places, match

Spectra = Sequence[Sequence[float]]

_STEP = 4
_LEVELS = 3
# The search radius for similar blocks: in a single plane, and in each nearby plane of a volume.
_RADIUS, _RADIUS_IN_VOLUME = 8, 4
# The same position in nearby planes is likely to match, so its error is multiplied by this.
_STRAIGHT = 0.7
_MARGIN = _RADIUS + SIDE
# A volume's reconstruction is better than a plane's, so its texture needs this amplitude relative
# to the noise. Where a wide area has the second number times that energy, all texture is kept.
_FAINT_IN_VOLUME, _BEYOND_DOUBT = 0.18, 2.0
# The side of a wide area, and the most energy that one pixel adds to it, relative to the noise.
_WIDE, _SPECK = 25, 0.5
# Texture of at least this energy is kept, however small its area.
_STRONG = 4.0

MARGIN = 32
"""Pixels further away than this have almost no effect on a pixel's result."""
DEPTH = 3
"""How many planes to each side are searched."""

_COSINE = fft.dct(np.eye(SIDE), norm="ortho", axis=0)
_WAVELETS = [
    np.kron(place, np.repeat([1, -1], half)) / (2 * half) ** 0.5
    for half in (4, 2, 1)
    for place in np.eye(SIDE // (2 * half))
]
_HAAR = np.array([np.full(SIDE, SIDE**-0.5), *_WAVELETS])


@dataclass(frozen=True)
class Filter:
    """The filter's constants."""

    matched: float
    """The reconstruction's share in the image on which blocks are matched."""
    threshold: float
    """The hard threshold, in standard deviations of the noise."""
    guiding: float
    """The reconstruction's share in the Wiener filter's guide."""
    wary: float
    """How fast that share falls as thresholding finds texture, relative to the noise's variance."""
    at_itself: float
    beside: float
    """Weights on the guide's power at a frequency, and at the four beside it."""
    busy: float
    """The weight on a group's excess power over all its frequencies."""
    broad: float
    """The weight of a binned copy's result, at the frequencies that the copy holds."""
    least: float
    """Correlated noise gets at least this share of its level's power at every frequency. Cameras
    and codecs remove fine noise from flat areas, where it is measured, but leave it elsewhere."""
    patchy: float
    """For the same reason, the factor on the power of correlated noise in a colour image."""
    blotches: float
    """How much the power of correlated colour noise rises with each octave below a block."""


def denoise(
    image: Floats, guess: Floats, variance: Floats, spectra: Spectra, faint: float, k: Filter
) -> Floats:
    """Denoise (channels, planes, height, width), given a guess and each pixel's variance.

    Texture whose amplitude is ``faint`` times that of the noise is half kept.
    """
    texture = _denoise_level(image, guess, variance, spectra, k, 0) - guess
    if image.shape[1] > 1:
        return guess + _firm_in_volume(texture, variance, faint)
    excess = np.minimum(_energy(texture) / (Real(faint**2 + 1e-9) * variance), 1e6) ** 2
    return guess + texture * (excess / (excess + 1))


def _firm_in_volume(texture: Floats, variance: Floats, faint: float) -> Floats:
    """Apply a stricter test in volumes, whose reconstruction has less noise than the filter.

    The filter's noise is faint specks that differ from plane to plane. So texture is kept only if
    it extends over three planes, is strong, or covers a wide area.
    """
    doubt = Real(faint**2 + _FAINT_IN_VOLUME**2)
    lasting = box_mean(texture, 3, axes=(1,))
    passing: Floats = texture - lasting
    energy = passing * passing / variance
    near = box(np.minimum(energy, 1e4), 3) / Real(_STRONG)
    dropped = lasting * (doubt / (doubt + _energy(lasting) / variance))
    dropped += passing * (doubt / (doubt + _wide(energy)) / (1 + near * near))
    evidence = _wide(texture * texture / variance) / (Real(_BEYOND_DOUBT) * doubt)
    return texture - dropped / (1 + np.square(evidence * evidence))


def _wide(energy: Floats) -> Floats:
    """The mean energy over a wide area, to which lone specks add little."""
    return box(np.minimum(energy, _SPECK), _WIDE).clip(0)


def _denoise_level(
    image: Floats, guess: Floats, variance: Floats, spectra: Spectra, k: Filter, level: int
) -> Floats:
    pads = [(0, 0), (0, 0), (_MARGIN, _MARGIN), (_MARGIN, _MARGIN)]
    noisy, clean = (np.pad(a, pads, "symmetric") for a in (image, guess))
    shape = noisy.shape
    noisy, clean = (a.reshape(len(a), -1) for a in (noisy, clean))
    padded = np.pad(variance, pads[1:], "symmetric")
    in_blocks = np.roll(box(padded, SIDE), -SIDE // 2, (-2, -1)).ravel()
    places = _groups(noisy[0] + Real(k.matched) * (clean[0] - noisy[0]), shape[1:])
    powers = noise_powers(spectra, len(image), level, k)

    def filtered(guide: Floats, is_haar: bool, *weights: float) -> Floats:
        turn = (_HAAR @ _COSINE.T) ** 2 if is_haar else np.eye(SIDE)
        channel_powers = (turn @ powers @ turn.T).reshape(len(powers), -1).astype(Real)
        noise = in_blocks.clip(variance.min())
        shared, factors = _shared(is_haar), np.array(weights, Real)
        return shrink(noisy, guide, noise, shape[-1], places, channel_powers, shared, factors)

    bold = filtered(clean, True, k.threshold**2)
    lacking = (bold - clean).reshape(shape)
    share = Real(k.guiding) / (1 + Real(k.wary) * _energy(lacking) / padded)
    guide = bold - (share * lacking).reshape(bold.shape)
    denoised = filtered(guide, False, k.at_itself, k.beside, k.busy)
    denoised = denoised.reshape(shape)[..., _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    if level + 1 < _LEVELS and min(image.shape[-2:]) >= 2 * SIDE:
        reduced = (halved(image), halved(guess), halved(variance) / Real(4))
        coarse = _denoise_level(*reduced, spectra, k, level + 1)
        denoised += Real(k.broad) * doubled(coarse - halved(denoised), denoised.shape)
    return denoised


def _groups(guide: Floats, shape: tuple[int, ...]) -> Places:
    """The groups of blocks that cover padded planes."""
    planes, height, width = shape
    radius = _RADIUS if planes == 1 else _RADIUS_IN_VOLUME
    dz, dy, dx = np.mgrid[-DEPTH : DEPTH + 1, -radius : radius + 1, -radius : radius + 1]
    distance = np.hypot(dy, dx) + abs(dz)
    nearest = np.argsort(distance, axis=None, kind="stable")[1 : np.sum(distance <= radius + 0.5)]
    dz, shifts = dz.ravel()[nearest], ((dz * height + dy) * width + dx).ravel()[nearest]
    first = _MARGIN - _STEP
    rows, columns = (np.arange(first, n - _MARGIN, _STEP, dtype=np.int64) for n in (height, width))
    prices = np.where(shifts % (height * width), 1, _STRAIGHT).astype(Real)
    groups = []
    for z in range(planes):
        starts, inside = (z * height + rows) * width + first, (z + dz >= 0) & (z + dz < planes)
        found = match(guide, width, starts, len(columns), _STEP, shifts[inside], prices[inside])
        groups.append(found)
    return np.concatenate(groups)


def noise_powers(spectra: Spectra, channels: int, level: int, k: Filter) -> Floats:
    """The noise's power at a block's frequencies, in a copy that was halved ``level`` times."""
    powers = np.ones((channels, SIDE, SIDE), Real)
    for channel in range(channels if spectra else 0):
        spectrum = spectra[min(channel, len(spectra) - 1)]
        powers[channel] = resampled(spectrum, (SIDE << level,) * 2)[:SIDE, :SIDE] ** 2
        if np.ptp(spectrum):
            octaves = level - np.log2(np.hypot(*np.indices((SIDE, SIDE))).clip(0.5))
            powers[channel] *= k.blotches ** (bool(channel) * octaves.clip(0))
            powers[channel] += k.least * spectrum[0] ** 2
            powers[channel] *= k.patchy if channels > 1 else 1
    return powers.clip(1e-6)


@cache
def _shared(is_haar: bool) -> Floats:
    """The correlation of white noise at each frequency between blocks that are [dy, dx] apart."""
    basis = _HAAR if is_haar else _COSINE
    along = np.array([np.sum(basis[:, d:] * basis[:, : SIDE - d], axis=1) for d in range(SIDE)])
    return np.einsum("ai,bj->abij", along, along).reshape(SIDE, SIDE, -1).astype(Real)


def _energy(planes: Floats) -> Floats:
    return box(planes * planes, SIDE + 1).clip(0)
