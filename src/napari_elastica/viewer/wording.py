"""What the widget calls things, and what it says they are for."""

import re
from typing import NamedTuple


class Control(NamedTuple):
    """One of the plain controls."""

    label: str
    tooltip: str
    doublings: int
    """How many of them its slider spans to either side."""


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
    "roundness": Control("Roundness", "Larger gives rounder contours and removes specks.", 7),
    "shading_size": Control(
        "Shading size",
        "Broader variation, in pixels, is shading. Larger keeps larger objects in structure.",
        3,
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
}
_PARTS_OF_PRESET: dict[str | None, tuple[str, ...]] = {"photo": ("denoised", "reconstructed")}


def parts_of_preset(preset: str | None) -> tuple[str, ...]:
    """The part that a preset is for, and then any that can stand in for it."""
    return _PARTS_OF_PRESET.get(preset, ("structure",))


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
