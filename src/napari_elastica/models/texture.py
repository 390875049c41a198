"""Find what a reconstruction left out that stands above the noise.

Like blocks are grouped, within a plane and from the planes around it. A threshold on the groups'
Haar transforms and the reconstruction, which err in different ways, together guide a Wiener filter
on their cosine transforms. Reduced copies do the same for what is broader than a block.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import fft, ndimage

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.grouping.kernels import shrink
from napari_elastica.models.grouping.matching import SIDE, Places, match
from napari_elastica.models.problem import Floats
from napari_elastica.models.spectrum import resampled

Real = np.float32
_STEP = 4
_LEVELS = 3
# How far like blocks are looked for: in a lone plane, and in each of those around in a volume.
_RADIUS, _RADIUS_IN_VOLUME = 8, 4
# The same place in the next planes is likely to be alike, so its error counts for this much.
_STRAIGHT = 0.7
_MARGIN = _RADIUS + SIDE
# A volume's reconstruction is a better guide than a plane's, and its texture must be this strong.
_GUIDING_IN_VOLUME, _FAINT_IN_VOLUME = 0.6, 0.15
# The side of a wide area, and the most energy that one pixel adds to it, against the noise's.
_WIDE, _SPECK = 25, 0.5
# From this energy on, texture needs no wide area.
_STRONG = 4.0

REACH = 32
"""Beyond this many pixels, the image has next to no say in a pixel's result."""
DEPTH = 3
"""How many planes to each side are searched."""

_COSINE = fft.dct(np.eye(SIDE), norm="ortho", axis=0)
_HAAR = np.array(
    [np.full(SIDE, SIDE**-0.5)]
    + [
        np.kron(one, np.repeat([1, -1], half)) / (2 * half) ** 0.5
        for half in (4, 2, 1)
        for one in np.eye(SIDE // (2 * half))
    ]
)


@dataclass(frozen=True)
class Filter:
    """The filter's constants."""

    matched: float
    """The reconstruction's share in the picture on which blocks are compared."""
    threshold: float
    """In standard deviations of the noise."""
    guiding: float
    """The reconstruction's share in the guide."""
    wary: float
    """How fast that share falls as the threshold finds texture, against the noise's variance."""
    at_itself: float
    beside: float
    """Weights on the guide's power at a frequency, and at the four beside it."""
    busy: float
    """The weight on the power that a group has to spare over all its frequencies."""
    broad: float
    """The share that a reduced copy has in the frequencies which it holds."""
    least: float
    """Correlated noise is taken to have this share of its level's power at any frequency: cameras
    and codecs take fine noise from flat areas, where it is measured, and leave it in others."""
    patchy: float
    """For the same reason, the factor on the power of correlated noise in a colour image."""
    blotches: float
    """How much the power of correlated colour noise rises with each octave below a block."""


def denoise(
    image: Floats,
    guess: Floats,
    variance: Floats,
    spectra: Sequence[Sequence[float]],
    faint: float,
    k: Filter,
) -> Floats:
    """Denoise (channels, planes, height, width), given a guess and each pixel's variance.

    Of texture whose amplitude is ``faint`` times the noise's, half is kept.
    """
    if image.shape[1] > 1:
        k = replace(k, busy=0.0, guiding=max(k.guiding, _GUIDING_IN_VOLUME))
    found = _denoise_level(image, guess, variance, spectra, k, 0) - guess
    if image.shape[1] > 1:
        return guess + _firm_in_volume(found, variance, faint)
    excess = np.minimum(_energy(found) / (Real(faint**2 + 1e-9) * variance), 1e6) ** 2
    return guess + found * (excess / (excess + 1))


def firm(found: Floats, variance: Floats, faint: float | Floats) -> Floats:
    """Texture, as far as it is strong or covers a wide area. Faint lone specks are noise.

    Half is kept where its amplitude over the wide area is ``faint`` times the noise's.
    """
    energy = found * found / variance
    wide = box_mean(np.minimum(energy, _SPECK), _WIDE, axes=(-2, -1)).clip(0)
    near = box_mean(np.minimum(energy, 1e4), 3, axes=(-2, -1)) / Real(_STRONG)
    doubt = np.square(faint, dtype=Real) + Real(1e-9)
    kept: Floats = found * (1 - doubt / (doubt + wide) / (1 + near * near))
    return kept


def _firm_in_volume(found: Floats, variance: Floats, faint: float) -> Floats:
    """Ask more of a volume's texture: its reconstruction has less noise than the filter leaves.

    That noise differs from plane to plane, so what does not last three planes must be ``firm``.
    """
    lasting = box_mean(found, 3, axes=(1,))
    energy = _energy(lasting) / variance
    faint = math.hypot(faint, _FAINT_IN_VOLUME)
    passing = firm(found - lasting, variance, faint)
    return lasting * (energy / (energy + Real(faint**2))) + passing


def _denoise_level(
    image: Floats,
    guess: Floats,
    variance: Floats,
    spectra: Sequence[Sequence[float]],
    k: Filter,
    level: int,
) -> Floats:
    pads = [(0, 0), (0, 0), (_MARGIN, _MARGIN), (_MARGIN, _MARGIN)]
    noisy, clean = (np.pad(a, pads, "symmetric") for a in (image, guess))
    shape = noisy.shape
    noisy, clean = (a.reshape(len(a), -1) for a in (noisy, clean))
    padded = np.pad(variance, pads[1:], "symmetric")
    in_blocks = np.roll(box_mean(padded, SIDE, (-2, -1)), -SIDE // 2, (-2, -1)).ravel()
    places = _groups(noisy[0] + Real(k.matched) * (clean[0] - noisy[0]), shape[1:])
    powers = noise_powers(spectra, len(image), level, k)

    def filtered(guide: Floats, is_haar: bool, *weights: float) -> Floats:
        turn = (_HAAR @ _COSINE.T) ** 2 if is_haar else np.eye(SIDE)
        own = (turn @ powers @ turn.T).reshape(len(powers), -1).astype(Real)
        noise = in_blocks.clip(variance.min())
        return shrink(
            noisy, guide, noise, shape[-1], places, own, _shared(is_haar), np.array(weights, Real)
        )

    bold = filtered(clean, True, k.threshold**2)
    lacking = (bold - clean).reshape(shape)
    share = Real(k.guiding) / (1 + Real(k.wary) * _energy(lacking) / padded)
    found = filtered(
        bold - (share * lacking).reshape(bold.shape), False, k.at_itself, k.beside, k.busy
    )
    found = found.reshape(shape)[..., _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    if level + 1 < _LEVELS and min(image.shape[-2:]) >= 2 * SIDE:
        reduced = (halved(image), halved(guess), halved(variance) / Real(4))
        coarse = _denoise_level(*reduced, spectra, k, level + 1)
        found += Real(k.broad) * doubled(coarse - halved(found), found.shape)
    return found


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
        groups.append(
            match(guide, width, starts, len(columns), _STEP, shifts[inside], prices[inside])
        )
    return np.concatenate(groups)


def noise_powers(
    spectra: Sequence[Sequence[float]], channels: int, level: int, k: Filter
) -> Floats:
    """The noise's power at a block's frequencies, in a copy that was halved so many times."""
    powers = np.ones((channels, SIDE, SIDE), Real)
    for channel in range(channels if spectra else 0):
        own = spectra[min(channel, len(spectra) - 1)]
        powers[channel] = resampled(own, (SIDE << level,) * 2)[:SIDE, :SIDE] ** 2
        if np.ptp(own):
            octaves = level - np.log2(np.hypot(*np.indices((SIDE, SIDE))).clip(0.5))
            powers[channel] *= k.blotches ** (bool(channel) * octaves.clip(0))
            powers[channel] += k.least * own[0] ** 2
            powers[channel] *= k.patchy if channels > 1 else 1
    return powers.clip(1e-6)


@cache
def _shared(is_haar: bool) -> Floats:
    """The correlation of white noise at each frequency between blocks that are [dy, dx] apart."""
    basis = _HAAR if is_haar else _COSINE
    along = np.array([np.sum(basis[:, d:] * basis[:, : SIDE - d], axis=1) for d in range(SIDE)])
    return np.einsum("ai,bj->abij", along, along).reshape(SIDE, SIDE, -1).astype(Real)


def _energy(planes: Floats) -> Floats:
    return box_mean(planes * planes, SIDE + 1, axes=(-2, -1)).clip(0)


def halved(planes: Floats) -> Floats:
    """The means of 2×2 pixels."""
    if planes.shape[-2] % 2 or planes.shape[-1] % 2:
        odd = [(0, 0)] * (planes.ndim - 2) + [(0, length % 2) for length in planes.shape[-2:]]
        planes = np.pad(planes, odd, "edge")
    rows = planes[..., ::2, :] + planes[..., 1::2, :]
    means: Floats = (rows[..., ::2] + rows[..., 1::2]) * Real(0.25)
    return means


def doubled(planes: Floats, shape: tuple[int, ...]) -> Floats:
    """Enlarge smoothly, which leaves out the finest of what the planes hold."""
    planes = ndimage.gaussian_filter(planes, 0.6, axes=(-2, -1))
    for axis in (-2, -1):
        planes = ndimage.convolve1d(planes.repeat(2, axis), [0.25, 0.5, 0.25], axis)
    return planes[..., : shape[-2], : shape[-1]]
