"""Choose the objects' sign, diameter and threshold, once for all frames."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import filters

from napari_elastica.models.dtypes import Floats
from napari_elastica.objects.frames import Frames
from napari_elastica.objects.heights import Heights, pooled

# The threshold is this share of Otsu's, which lets dim objects in.
_DIM_SHARE = 0.22
# It is at least so many standard deviations of the background, and this share of the image's noise.
_LEAST_SPREADS, _LEAST_NOISE = 3.0, 0.25
# Between plain objects, that standard deviation is at most so many times the noise.
_ROUGHEST = 2.0
# An object's mean height is at least so many thresholds, and so many standard deviations.
_CLEAR, _CLEAR_SPREADS = 1.4, 6.5
# The search for the diameter starts at this share of the frame's side. It ends after so many
# rounds, or when one changes it by less than this factor.
_FIRST_SHARE, _ROUNDS, _SETTLED = 1 / 8, 5, 1.25
_LEAST_DIAMETER = 3.0
# The first round must not take larger objects than that for haze.
_FIRST_WIDER = 3


class Choice(NamedTuple):
    """What is the same in all frames. Heights are those of ``Heights``."""

    sign: int
    diameter: float
    wider: float
    """How many times as wide as that an object may be, and still not count as haze."""
    level: float
    """The background's usual value in ``structure``."""
    floor: float
    """The background's usual height."""
    least: float
    """The threshold, as a height above that."""
    clear: float
    """The least mean height of an object."""
    bright: float
    """The height that parts the bright objects from dim ones and the background."""

    @property
    def threshold(self) -> float:
        """The threshold as a value of ``structure``."""
        return self.level + self.sign * self.least


def choose(
    frames: Frames, threshold: float | None, diameter: float | None, pause: Callable[[], object]
) -> tuple[Choice, list[Heights]]:
    """Complete what the user gave. The heights are those of the sampled frames."""
    sample = [frames.read(frames.structure, at) for at in frames.sampled()]
    # The gaps in a sheet of bright objects can pass for ink, so a page's sign is found anew.
    polarity = None if frames.parameters.stroke_width else frames.parameters.polarity
    sign = sign_of(polarity, [values for values, _ in sample])

    def look(diameter: float, wider: float = 1) -> tuple[Choice, list[Heights]]:
        pause()
        spacing = frames.layout.spacing
        heights = [
            Heights.of(sign * values, gaps, spacing, diameter, wider) for values, gaps in sample
        ]
        values = pooled([frame.values[frame.known] for frame in heights])
        # In a crowded field the flanks of objects pass for a rough background.
        is_plain = any(math.isfinite(frame.divide) for frame in heights)
        floor, spread, bright = _levels(values, _ROUGHEST * frames.noise if is_plain else math.inf)
        least = max(_DIM_SHARE * bright, _LEAST_SPREADS * spread, _LEAST_NOISE * frames.noise)
        level = np.median(pooled([frame.background[frame.known] for frame in heights])) + floor
        clear = max(_CLEAR * least, _CLEAR_SPREADS * spread)
        return Choice(
            sign, diameter, wider, sign * float(level), floor, least, clear, bright
        ), heights

    usual = max(_FIRST_SHARE * sorted(frames.layout.lengths)[-2], _LEAST_DIAMETER)
    for number in range(_ROUNDS):
        before, usual = usual, _typical_diameter(*look(usual, 1 if number else _FIRST_WIDER))
        if 1 / _SETTLED < usual / before < _SETTLED:
            break
    # A small diameter that is given must not turn the usual objects into haze.
    diameter = diameter or usual
    choice, heights = look(diameter, max(usual / diameter, 1))
    if threshold is not None:
        least = sign * (threshold - choice.level)
        lowered = min(least / choice.least, 1) if choice.least else 0
        choice = choice._replace(least=least, clear=choice.clear * lowered)
    return choice, heights


def sign_of(polarity: float | None, sample: list[Floats]) -> int:
    """The polarity; or if that is open, dark only where dark clearly outweighs bright."""
    if polarity:
        return 1 if polarity > 0 else -1
    # The extremes leave out the corners, where a vignette is the hardest to remove.
    inner = [frame[tuple(slice(n // 8, n - n // 8) for n in frame.shape)] for frame in sample]
    (low, high), middle = np.quantile(pooled(inner), [0.005, 0.995]), np.median(pooled(sample))
    return -1 if middle - low > 2 * (high - middle) else 1


def _levels(heights: NDArray[np.float64], most_spread: float) -> tuple[float, float, float]:
    """The background's height and standard deviation, and Otsu's threshold above that height.

    Otsu's method works on the square root, so that a few very bright objects do not decide it, and
    without the noise, which would decide it in a sparse field.
    """
    floor = spread = 0.0
    for _ in range(3):
        roots = np.sqrt((heights - floor).clip(_LEAST_SPREADS / 2 * spread))
        bright = float(filters.threshold_otsu(roots)) ** 2
        background = heights[heights <= max(floor + bright, heights.min())]
        low, middle = np.quantile(background, [0.16, 0.5]).tolist()
        spread = min(middle - low, most_spread)
        floor = low + spread
    return floor, spread, bright


def _typical_diameter(choice: Choice, heights: list[Heights]) -> float:
    """The median width of the regions, by area. Touching objects are no wider than single ones."""
    found = []
    for frame in heights:
        inside = frame.inside(frame.excess(max(choice.bright, choice.clear), choice.floor))
        regions, count = ndimage.label(inside)
        deepest = np.zeros(count, np.float32)
        np.maximum.at(deepest, regions[inside] - 1, frame.depth(inside)[inside])
        found.append(deepest)
    radii = np.sort(np.concatenate(found))
    if not radii.size:
        return choice.diameter
    areas = np.cumsum(radii**2)
    return max(2 * float(radii[np.searchsorted(areas, areas[-1] / 2)]), _LEAST_DIAMETER)
