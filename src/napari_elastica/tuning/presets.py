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

    def own(kind: Kind) -> Kind:
        return kind.scaled(**kinds.COLOUR[kind]) if survey.colours > 1 else kind

    if method in kinds.RIVALS:
        detailed, flat = map(own, kinds.RIVALS[method])
        flatness = survey.flatness if name is None else name == "shapes"
        return Preset(detailed.blend(flat, flatness), 0, mirrors=1)
    match name:
        case "photo":
            return Preset(own(kinds.DETAILED), 0, mirrors=4)
        case "shapes":
            return Preset(own(kinds.FLAT), 0, mirrors=2)
        case "fluorescence":
            return Preset(own(kinds.GLOWING), 1, mirrors=1)
        case "brightfield":
            return Preset(own(kinds.OBJECTS), 1 if survey.polarity == 1 else -1, mirrors=2)
        case "document":
            return Preset(own(kinds.INK), 1 if survey.polarity == 1 else -1, mirrors=1)
    if abs(survey.polarity) == 1:
        return Preset(own(kinds.OBJECTS), survey.polarity, mirrors=1)
    kind = own(kinds.DETAILED).blend(own(kinds.FLAT), survey.flatness)
    return Preset(kind.blend(own(kinds.OBJECTS), abs(survey.polarity)), survey.polarity, mirrors=1)
