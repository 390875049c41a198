"""The widget's controls, parts and presets: what it calls them, and what they are for."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from napari_elastica.catalogue import SMOOTH_MODELS
from napari_elastica.numbers import plain
from napari_elastica.parameters import schedule_of
from napari_elastica.pipeline.choosing import model_named
from napari_elastica.pipeline.plan import Plan

_USUAL_TEXTURE = 8.0
_HALF_DOUBLINGS = tuple(2 ** (step / 2) for step in range(-3, 4))
# Fine steps near the middle, and ends that recover from a value which is ten times off.
_WIDE = (0.1, 0.3, 0.6, 1.0, 1.6, 3.0, 10.0)


class Control(NamedTuple):
    """One of the plain controls."""

    label: str
    tooltip: str
    doublings: int
    """How many of them its slider spans to either side. With 0 it is linear, from 0 to 2."""
    sweep: tuple[float, ...] = _HALF_DOUBLINGS
    """A sweep's values, as multiples of the slider's middle."""


CONTROLS = {
    "haze_amount": Control(
        "Haze",
        "With the preset haze: 0 removes none, and 1 as much as was measured. Larger removes more, "
        "and at last dims the middle of wide objects.",
        0,
        (0, 0.33, 0.67, 1, 1.33, 1.67, 2),
    ),
    "noise_level": Control(
        "Noise",
        "The noise in the image's units. Larger removes more grain, and more fine detail.",
        4,
        _WIDE,
    ),
    "weakest_edge": Control(
        "Weakest edge",
        "The faintest step to keep, in the image's units. Larger keeps only stronger edges, "
        "and takes a cartoon from a light touch to a poster.",
        3,
        _WIDE,
    ),
    "roundness": Control(
        "Roundness",
        "Larger gives rounder contours and removes specks.",
        7,
        tuple(3.0**step for step in range(-3, 4)),
    ),
    "shading_size": Control(
        "Shading size",
        "Broader variation, in pixels, is shading. Larger takes out less, and at 8 times the "
        "image's length nothing. For spots, it is the width of the widest one.",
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
    "smooth": "Illumination, haze and shadow.",
    "oscillatory": "Noise and texture: the image minus reconstructed.",
    "reconstructed": "Structure with its shading: the image without noise and texture.",
    "texture": "The share of oscillatory that stands out from the noise.",
    "noise": "Oscillatory without its texture.",
    "denoised": "The cleaned picture: reconstructed with its texture put back.",
    "residual": "The share of oscillatory that the model's oscillating term leaves over.",
    "corrected": "The image with only its shading taken out, noise and all: what one measures on.",
    "foreground": "Corrected, with its background at 0, as after a rolling ball.",
    "stripes": "What was taken out as stripes.",
    "mixed": "The picture put together again, with the amounts under Mix.",
}
PART_HINTS = {
    "structure": "flat objects",
    "smooth": "shading",
    "oscillatory": "texture, noise",
    "reconstructed": "smoothed",
    "denoised": "cleaned",
    "corrected": "to measure",
    "foreground": "background 0",
    "residual": "of the model",
}
ONE_WELL = "For a plate, run its folder: one shading is then estimated from all of its wells."
WHY_EMPTY = {
    "smooth": "no shading was taken out",
    "oscillatory": "nothing was smoothed",
    "texture": "none stands out from the noise",
    "stripes": "none were taken out",
}
PRESET_TIPS: dict[str | None, str] = {
    None: "Anything: the kind is told from the image.",
    "photo": "Detail everywhere. Shows the cleaned picture.",
    "shapes": "Flat regions under soft shading.",
    "fluorescence": "Bright objects in haze.",
    "brightfield": "Dark objects on a bright background.",
    "document": "Ink on stained or shaded paper.",
    "paper": "The published scheme, with the paper's weights for photos.",
    **{name: model_named(name).summary for name in SMOOTH_MODELS},
}
_PARTS_OF_PRESET: dict[str | None, tuple[str, ...]] = {"photo": ("denoised", "reconstructed")}


def parts_of_preset(preset: str | None) -> tuple[str, ...]:
    """The part that a preset is for, and then any that can stand in for it."""
    return _PARTS_OF_PRESET.get(preset, ("structure",))


def middle_of(name: str, plan: Plan) -> float:
    """The value around which a control is worth varying, for a plan of one channel."""
    if not CONTROLS[name].doublings:
        return 1.0
    if name == "shading_size" and not _has_fine_shading(plan):
        # The automatic size often lies where a change makes no difference.
        return max(plan.layout.pixels) / 2
    if_zero = _USUAL_TEXTURE if name == "texture_size" else plan.parameters.noise_floor
    return getattr(plan.parameters, name) or if_zero or 1.0


def _has_fine_shading(plan: Plan) -> bool:
    """Whether Shading size is that of small things, as in cartoons, spots, pages and the paper."""
    is_published = schedule_of(plan.parameters).is_published
    return plan.models[0].has_fine_shading or is_published or bool(plan.parameters.stroke_width)


def sweep_of(name: str, plan: Plan) -> list[float]:
    """Seven values of a control to compare, for a plan of one channel."""
    is_fine = name == "shading_size" and _has_fine_shading(plan)
    factors = _HALF_DOUBLINGS if is_fine else CONTROLS[name].sweep
    return [float(f"{middle_of(name, plan) * factor:.3g}") for factor in factors]


def label_of(name: str) -> str:
    """What the widget calls a parameter."""
    return CONTROLS[name].label if name in CONTROLS else name


def as_listed(values: Mapping[str, object]) -> str:
    """Some parameters and their numbers, as in "Noise 774, tau 0.5"."""
    return ", ".join(
        f"{label_of(name)} {plain(value, 6)}"
        if isinstance(value, int | float)
        else "values for each channel"
        if name == "channels"
        else name
        for name, value in values.items()
    )


def for_widget(*sentences: str) -> str:
    """Notes or warnings without what only scripts and the command line need."""
    return " ".join(getattr(sentence, "in_widget", "") or sentence for sentence in sentences)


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
