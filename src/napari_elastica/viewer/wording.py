"""The widget's controls, parts and presets: what it calls them, and what they are for."""

import re
from typing import NamedTuple

from napari_elastica.job.plan import Plan

_USUAL_TEXTURE = 8.0
_HALF_DOUBLINGS = tuple(2 ** (step / 2) for step in range(-3, 4))


class Control(NamedTuple):
    """One of the plain controls."""

    label: str
    tooltip: str
    doublings: int
    """How many of them its slider spans to either side."""
    sweep: tuple[float, ...] = _HALF_DOUBLINGS
    """A sweep's values, as multiples of the slider's middle."""


CONTROLS = {
    "noise_level": Control(
        "Noise",
        "The noise in the image's units. Larger removes more grain, and more fine detail.",
        3,
    ),
    "weakest_edge": Control(
        "Weakest edge",
        "The faintest step to keep, in the image's units. Larger keeps only stronger edges.",
        3,
    ),
    "roundness": Control(
        "Roundness",
        "Larger gives rounder contours and removes specks.",
        7,
        tuple(3.0**step for step in range(-3, 4)),
    ),
    "shading_size": Control(
        "Shading size",
        "Broader variation, in pixels, is shading. Larger lets the light bend less, and at "
        "8 times the image's length none is taken out.",
        4,
        tuple(2.0**step for step in range(-4, 3)),
    ),
    "texture_size": Control(
        "Texture size",
        "Patterns up to this period in pixels go to oscillatory; 0 is off. Larger takes out "
        "coarser ones.",
        2,
    ),
}
PART_TIPS = {
    "structure": "Objects with sharp edges, without noise and evenly lit.",
    "smooth": "The light: illumination, haze and shadow.",
    "oscillatory": "Noise and texture: the image minus reconstructed.",
    "reconstructed": "Structure under its light: the image without noise and texture.",
    "texture": "The share of oscillatory that stands out from the noise.",
    "noise": "Oscillatory without its texture.",
    "denoised": "The cleaned picture: reconstructed with its texture put back.",
    "residual": "The share of oscillatory that the model's oscillating term leaves over.",
    "corrected": "The image with only its shading taken out, noise and all: what one measures on.",
    "foreground": "Corrected, with its ground at 0, as after subtracting a background.",
}
PRESET_TIPS = {
    None: "Anything: the kind is told from the image.",
    "photo": "Detail everywhere. Shows the cleaned picture.",
    "shapes": "Flat regions under soft light.",
    "fluorescence": "Bright objects in haze.",
    "brightfield": "Dark objects on a bright ground.",
    "document": "Ink on stained or shaded paper.",
    "cartoon": "Patterns such as cloth or tiles are found and taken out. Shows reconstructed.",
}
_PARTS_OF_PRESET: dict[str | None, tuple[str, ...]] = {
    "photo": ("denoised", "reconstructed"),
    "cartoon": ("reconstructed",),
}


def parts_of_preset(preset: str | None) -> tuple[str, ...]:
    """The part that a preset is for, and then any that can stand in for it."""
    return _PARTS_OF_PRESET.get(preset, ("structure",))


def middle_of(name: str, plan: Plan) -> float:
    """The value around which a control is worth varying, for a plan of one channel."""
    if name == "shading_size":  # the automatic one often lies where a change makes no difference
        return max(plan.layout.pixels) / 2
    if_zero = _USUAL_TEXTURE if name == "texture_size" else plan.parameters.noise_floor
    return getattr(plan.parameters, name) or if_zero or 1.0


def in_labels(message: str) -> str:
    """A message with the controls called what the widget calls them."""
    # Not within a file's name or a quoted key.
    names = rf"(?<![\w'\"/\\])({'|'.join(CONTROLS)})(?![\w'\"/\\]|\.\w)"
    return re.sub(names, lambda found: CONTROLS[found[1]].label, message)


def duration(seconds: float) -> str:
    """A time that is only an estimate."""
    if seconds < 57.5:
        return f"{5 * max(round(seconds / 5), 1)} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 90 else f"{minutes / 60:.1f} h"
