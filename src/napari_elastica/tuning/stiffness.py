"""Choose the shading size: that of the stiffest light which the ground bears out.

Each halving of the size leaves the ground less uneven. Where light is the cause, what is left
falls steeply, since light has no fine detail. The glow of objects and the shading of things in a
photo have detail at every scale, and fall by less than half.
"""

import numpy as np

from napari_elastica.models.light.ground import EVEN, QUADRATIC, Ground
from napari_elastica.models.light.thumbnail import CELLS_A_WAVE, Lighting, Thumbnail

# The ground counts as flat at this share of the objects' contrast.
_FLAT = 0.008
# Between objects, a plate that bends over fewer cells than this would follow anything.
_LEAST_CELLS = 16
# Objects are islands if the ground is within this share of the image from nearly every cell.
_ISLANDS = 0.08
# Regions that cover this share of the image leave little to guess.
_AMPLE = 0.65
# For even a quadratic, the ground must be this near, or surround this share of the image.
_FAR, _ENCLOSED = 0.25, 0.8
# A vignette is brightest within this share of each side from the centre.
_CENTRED = 0.22


def shading_size(thumbnail: Thumbnail, lighting: Lighting, has_ground: bool) -> float:
    """The size in pixels. ``has_ground`` says that the image is known not to be a photo."""
    ground = thumbnail.ground(lighting)
    cell = min(ground.regions.spacing)
    if lighting.stroke_width:
        return _ladder(ground, max(1.2 * lighting.stroke_width, CELLS_A_WAVE * cell))[0][-1]
    sizes, left = _ladder(ground, max(min(_LEAST_CELLS * cell, ground.length / 4), 6 * cell))
    rung = _last_steep_rung(ground, lighting.sign, sizes, left)
    if rung is not None:
        return sizes[min(rung + 1, len(sizes) - 1)]
    if has_ground and ground.is_scarce:
        return QUADRATIC * ground.length
    if len(sizes) > 1 and left[1] < 0.4 * left[0] and _is_dome(ground):
        return sizes[1]
    is_spread = ground.enclosed > _ENCLOSED or ground.reach < _FAR * ground.length
    # A photo's sky fits a quadratic too, but only a vignette explains nearly everything.
    share = 0.75 if has_ground or _is_bare(ground, lighting.sign) else 0.3
    return sizes[1 if len(sizes) > 1 and is_spread and left[1] < share * left[0] else 0]


def _last_steep_rung(
    ground: Ground, sign: int, sizes: list[float], left: list[float]
) -> int | None:
    """The finest plate that shows light. The less ground there is, the more it must show."""
    if left[-1] > max(1.5 * _FLAT, 0.06 * left[0]):  # no plate makes this ground flat
        return None
    cover, floor = ground.regions.cover, 0.5 * ground.resolution / ground.contrast
    is_explained = cover > 0.55 or (ground.enclosed > _ENCLOSED and left[-1] < 0.04 * left[0])
    for rung in range(len(sizes) - 1, 1, -1):
        share = sizes[rung] / ground.length
        if share < 1 / 3 and left[rung - 1] < 2.25 * _FLAT:  # so slight and so fine, it is glow
            continue
        fall = max(left[rung], floor) / left[rung - 1]
        is_credible = _is_bare(ground, sign) or (is_explained and share > 1 / 5)
        if is_credible and fall < 0.4 and left[rung] < 5 * _FLAT:
            return rung
        # A plate that spans the objects cannot enter them, so a gentler fall will do.
        spans = cover > _AMPLE or (_are_islands(ground, sign) and sizes[rung] > 3 * ground.reach)
        if spans and fall < 0.6 and left[rung] < 1.8 * _FLAT:
            return rung
    return None


def _is_dome(ground: Ground) -> bool:
    """Whether the quadratic falls to all sides from near the centre, as no sky or floor does."""
    light = ground.light(QUADRATIC * ground.length)
    peak = np.add(np.unravel_index(light.argmax(), light.shape), 0.5) / light.shape
    return bool(np.all(abs(peak[-2:] - 0.5) < _CENTRED))


def _are_islands(ground: Ground, sign: int) -> bool:
    return bool(sign) and ground.reach < _ISLANDS * ground.length and ground.regions.cover > 0.3


def _is_bare(ground: Ground, sign: int) -> bool:
    return ground.regions.cover > _AMPLE or _are_islands(ground, sign)


def _ladder(ground: Ground, least: float) -> tuple[list[float], list[float]]:
    """Sizes from no light down to where the ground is flat, and the unevenness that each leaves."""
    sizes = [EVEN * ground.length]
    left = [ground.left_by(sizes[0])]
    while left[-1] > _FLAT / 2 and (len(sizes) == 1 or sizes[-1] > 1.2 * least):
        halved = min(max(sizes[-1] / 2, least), QUADRATIC * ground.length)
        sizes.append(halved)
        left.append(ground.left_by(halved))
    return sizes, left
