"""Measure noise that lasts for several frames, as in a movie that was averaged over time.

Such frames differ more the further apart they are, until they share no noise. Fixed texture cancels
at any distance. A scene that changes makes the difference grow too, and is told apart by how.
"""

from collections.abc import Sequence

import numpy as np

from napari_elastica.models.dtypes import Floats
from napari_elastica.models.thresholds import TINY, ramp
from napari_elastica.tuning import dct_blocks
from napari_elastica.tuning.dct_blocks import HIGH, LOW, MIDDLE

# The fewest blocks that tell anything, and enough to measure to within a few percent.
_FEWEST, _ENOUGH = 100, 2000
# The share of the blocks that count as flat.
_FLAT = 0.35
# Trust grows from none at the first of two values to full at the second. This is for the ratio of a
# far plane's difference to the next plane's, which is 1 for independent noise.
_LINGERS = (1.1, 1.3)
# From the next plane to the second, averaging doubles the difference. Smooth change quadruples it.
_SMOOTH = (3.0, 2.4)
# Noise lingers alike in all bands. A scene that changes sets them apart by this factor.
_UNLIKE = (2.2, 1.5)
# Where texture moves, the difference follows its gradient this many times better than by chance.
_MOVES = (2.2, 1.5)


def lingering(stacks: Sequence[Floats]) -> float:
    """How many times more noise variance there is than the difference from the next plane shows.

    A stack holds one window in a plane, the next, the second and a far one. With fewer, this is 1.
    """
    if len(stacks[0]) < 4:
        return 1.0
    blocks = dct_blocks.cut_blocks(stacks, _ENOUGH)
    if len(blocks) < _FEWEST:
        return 1.0
    blocks = blocks[np.all([dct_blocks.noisy_blocks(plane) for plane in blocks.swapaxes(0, 1)], 0)]
    if len(blocks) < _FEWEST:
        return 1.0
    # Only the flattest blocks count, since objects may move. A sum favours no difference.
    order = np.argsort(blocks.sum(axis=1, dtype=float).var(axis=(1, 2)), kind="stable")
    blocks = blocks[order[: max(int(_FLAT * len(order)), _FEWEST)]]
    power = np.square(dct_blocks.transformed(blocks[:, 1:] - blocks[:, :1]), dtype=float)
    # Each block counts alike, so that a few bright or changing objects do not decide.
    power /= power[..., 1:].sum(axis=(1, 2), keepdims=True) + TINY
    near, second, far = np.transpose([power[..., b].mean(axis=(0, 2)) for b in (LOW, MIDDLE, HIGH)])
    rise, growth = (second + TINY) / (near + TINY), (far + TINY) / (near + TINY)
    trust = ramp(growth.min(), *_LINGERS) * ramp(rise.max(), *_SMOOTH)
    trust *= ramp(growth.max() / growth.min(), *_UNLIKE) * ramp(_motion(blocks), *_MOVES)
    # If each frame keeps the share r of the last one's noise, the rise is 1 + r, and the growth
    # ends at 1 / (1 - r). Any more is a slow change of the scene.
    most = 1 / np.clip(2 - rise.mean(), TINY, 1)
    return float(min(growth[1:].min(), most) ** trust)


def _motion(blocks: Floats) -> float:
    """How well two planes' difference follows their gradient, relative to a mismatched one."""
    both, apart = blocks[:, 0] + blocks[:, 2], (blocks[:, 0] - blocks[:, 2])[:, 1:-1, 1:-1]
    slopes = np.array(np.gradient(both.astype(float), axis=(1, 2)))[..., 1:-1, 1:-1]
    apart = apart - apart.mean(axis=(1, 2), keepdims=True)
    norms = np.square(slopes).sum(axis=(2, 3)) * np.square(apart).sum(axis=(1, 2)) + TINY**2
    matched, chance = (
        np.sum(np.square((slopes * turned).sum(axis=(2, 3))) / norms)
        for turned in (apart, apart[:, ::-1, ::-1])
    )
    return float(matched / (chance + TINY))
