"""Choose the shading size: that of the stiffest light which the ground bears out.

Each halving of the size leaves the ground less uneven. Where light is the cause, what is left
falls steeply, since light has no fine detail. The glow of objects and the shading of things in a
photo have detail at every scale, and fall by less than half.
"""

from napari_elastica.models.light.ground import EVEN, QUADRATIC, Ground
from napari_elastica.models.light.thumbnail import CELLS_A_WAVE, Lighting, Thumbnail

# The ground counts as flat at this share of the objects' contrast.
_FLAT = 0.008
# Between objects, a plate that bends over fewer cells than this would follow anything.
_LEAST_CELLS = 16
# Objects are islands if the ground is within this share of the image from nearly every cell.
_ISLANDS = 0.08
# The ground must be this near for even a quadratic to be more than a guess.
_FAR = 0.25


def shading_size(thumbnail: Thumbnail, lighting: Lighting, has_ground: bool) -> float:
    """The size in pixels. ``has_ground`` says that the image is known not to be a photo."""
    ground = thumbnail.ground(lighting)
    cell = min(ground.regions.spacing)
    if lighting.stroke_width:
        return _ladder(ground, max(1.2 * lighting.stroke_width, CELLS_A_WAVE * cell))[0][-1]
    sizes, left = _ladder(ground, max(min(_LEAST_CELLS * cell, ground.length / 4), 6 * cell))
    reach, cover = ground.reach / ground.length, ground.regions.cover
    are_islands = lighting.sign and reach < _ISLANDS and cover > 0.3
    is_enclosed = ground.enclosed > 0.8
    is_bare = are_islands or cover > 0.65
    is_explained = cover > 0.55 or (is_enclosed and left[-1] < 0.04 * left[0])
    floor = 0.5 * ground.resolution / ground.contrast
    for rung in range(len(sizes) - 1, 1, -1):
        is_slight = left[rung - 1] < 2.25 * _FLAT and 3 * sizes[rung] < ground.length
        if is_slight or left[-1] > max(1.5 * _FLAT, 0.06 * left[0]):
            continue
        fall = max(left[rung], floor) / left[rung - 1]
        is_broad = is_explained and 5 * sizes[rung] > ground.length
        is_steep = (is_bare or is_broad) and fall < 0.4 and left[rung] < 5 * _FLAT
        is_safe = cover > 0.65 or (are_islands and sizes[rung] > 3 * ground.reach)
        if is_steep or (is_safe and fall < 0.6 and left[rung] < 1.8 * _FLAT):
            return sizes[min(rung + 1, len(sizes) - 1)]
    if has_ground and ground.is_scarce:
        return QUADRATIC * ground.length
    if len(sizes) == 1 or not (is_enclosed or reach < _FAR):
        return sizes[0]
    return sizes[1 if left[1] < (0.75 if has_ground or is_bare else 0.3) * left[0] else 0]


def _ladder(ground: Ground, least: float) -> tuple[list[float], list[float]]:
    """Sizes from no light down to where the ground is flat, and the unevenness that each leaves."""
    sizes = [EVEN * ground.length]
    left = [ground.left_by(sizes[0])]
    while left[-1] > _FLAT / 2 and (len(sizes) == 1 or sizes[-1] > 1.2 * least):
        halved = min(max(sizes[-1] / 2, least), QUADRATIC * ground.length)
        sizes.append(halved)
        left.append(ground.left_by(halved))
    return sizes, left
