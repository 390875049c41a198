"""The presets, and the mix of kinds that serves where none is named."""

from typing import NamedTuple

from napari_elastica.tuning import kinds
from napari_elastica.tuning.recipes import Kind
from napari_elastica.tuning.survey import Survey


class Preset(NamedTuple):
    """A kind of content, the sign of its objects, and how many mirror images are averaged."""

    kind: Kind
    polarity: float
    mirrors: int


def preset_for(name: str | None, method: str, survey: Survey) -> Preset:
    """What a preset means for an image."""
    if method in kinds.RIVALS:
        detailed, flat = kinds.RIVALS[method]
        flatness = survey.flatness if name is None else name == "shapes"
        return Preset(detailed.blend(flat, flatness), 0, mirrors=1)
    match name:
        case "photo":
            return Preset(kinds.DETAILED, 0, mirrors=4)
        case "shapes":
            return Preset(kinds.FLAT, 0, mirrors=2)
        case "fluorescence":
            return Preset(kinds.GLOWING, 1, mirrors=1)
        case "brightfield":
            # Absorbing objects are dark, but phase objects have rims of both signs.
            return Preset(kinds.OBJECTS, min(survey.polarity, 0), mirrors=2)
        case "document":
            return Preset(kinds.INK, 1 if survey.polarity == 1 else -1, mirrors=1)
    if abs(survey.polarity) == 1:
        return Preset(kinds.OBJECTS, survey.polarity, mirrors=1)
    kind = kinds.DETAILED.blend(kinds.FLAT, survey.flatness)
    return Preset(kind.blend(kinds.OBJECTS, abs(survey.polarity)), survey.polarity, mirrors=1)
