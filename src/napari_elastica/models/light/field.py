"""The light of one plane or volume, in the image's units and at any of its pixels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.light.border import Border
from napari_elastica.models.light.cells import enlarged, quantiles
from napari_elastica.models.light.ground import Ground
from napari_elastica.models.light.thumbnail import Lighting, Thumbnail
from napari_elastica.models.problem import Floats

# Light has a colour if ground lies within this share of the image from nearly every cell, and
# the colour takes its unevenness down to this share.
_EVERYWHERE, _EXPLAINED = 1 / 16, 0.7


@dataclass(frozen=True)
class Light:
    """A smooth part on cells of so many pixels, with mean 0 or, as a gain, mean 1."""

    smooth: Floats
    factors: tuple[int, ...]
    level: NDArray[np.float64]
    """For each colour, the brightness of the ground once the light is taken out."""
    border: Border | None
    border_factors: tuple[int, ...]

    def at(self, box: Sequence[slice]) -> Floats:
        """The smooth part at the pixels of a box."""
        return enlarged(self.smooth, self.factors, box)

    def __sizeof__(self) -> int:
        return self.smooth.nbytes + (self.border.cells.nbytes if self.border else 0)


def fit_light(thumbnail: Thumbnail, lighting: Lighting) -> Light:
    """Fit the light to the ground."""
    ground = thumbnail.ground(lighting)
    light = ground.light(lighting.size)
    tints = _tints(ground, light, lighting)
    pairs = zip(tints, ground.colours, strict=True)
    surface = np.stack([ground.levelled(light + tint, colour) for tint, colour in pairs])
    where = ground.known if ground.known.any() else True
    axes = tuple(range(1, surface.ndim))
    brightness = thumbnail.brightness(surface, lighting)
    level = brightness.mean(axes, float, keepdims=True, where=where)
    if lighting.stroke_width:
        level += _gap_to_paper(thumbnail, lighting, brightness).reshape(level.shape)
    if lighting.multiplicative:
        gain = thumbnail.logarithm.gain(light, tints)
        smooth = gain / gain.mean(axes, float, keepdims=True, where=where)
    else:
        haze = (light + tints).astype(float)
        smooth = (haze - haze.mean(axes, keepdims=True, where=where)) * thumbnail.unit
    factors = np.multiply(thumbnail.factors, thumbnail.cell_factors(lighting)).tolist()
    level = level * thumbnail.unit + thumbnail.origin
    return Light(
        smooth.astype(np.float32), tuple(factors), level, thumbnail.border, thumbnail.factors
    )


def _tints(ground: Ground, light: Floats, lighting: Lighting) -> Floats:
    """What each colour adds to the light: nothing, unless that explains the ground's hue all over.

    Where one lamp is shaded another takes over, so the hue may follow the brightness, and drift.
    It gets no more freedom than that, which leaves a coloured panel its colour.
    """
    if len(ground.colours) == 1:
        return np.zeros_like(ground.colours)
    hues, regions = ground.colours - ground.cells, ground.regions
    tints = np.zeros_like(hues)
    is_everywhere = lighting.stroke_width or ground.reach <= _EVERYWHERE * ground.length
    if not ground.is_even(lighting.size) and is_everywhere:
        bends = light - regions.quadratic(light)
        seen = regions.misfit(bends)
        power = np.vdot(seen, seen) + np.vdot(regions.weights, regions.weights) * ground.noise**2
        for hue, tint in zip(hues, tints, strict=True):
            tint += np.vdot(seen, hue - regions.quadratic(hue)) / (power + 1e-12) * bends
            tint += regions.quadratic(hue - tint)
        before, after = (np.linalg.norm([*map(ground.unevenness, a)]) for a in (hues, hues - tints))
        tints *= after < _EXPLAINED * before
    return tints


def _gap_to_paper(thumbnail: Thumbnail, lighting: Lighting, brightness: Floats) -> Floats:
    """Filling strokes in lifts the ground to the top of its grain. This is the way back."""
    box = [slice(0, length) for length in thumbnail.values.shape[1:]]
    gaps = thumbnail.values - enlarged(brightness, thumbnail.cell_factors(lighting), box)
    gray = gaps.mean(axis=0)
    middle, high = quantiles(gray, 0.6, 0.95)
    is_paper = gray > middle - 2 * (high - middle)
    return np.array([quantiles(gap[is_paper], 0.5)[0] for gap in gaps], np.float32)
