"""The tasks that the widget offers: what each sets, makes and shows, in the user's words."""

from typing import NamedTuple

from napari_elastica.job.plan import SHARED, Settings
from napari_elastica.parameters import Parameters
from napari_elastica.result import MAIN_PARTS


class Task(NamedTuple):
    """A job that a user comes with."""

    title: str
    outcome: str
    """What one gets."""
    settings: Settings
    """The first of its parts is shown."""
    controls: tuple[str, ...] = ("noise_level", "weakest_edge", "shading_size")
    """Those that matter most, which stand on the first screen."""


def _settings(preset: str | None, *parts: str, **more: object) -> Settings:
    return Settings(preset=preset, parts=parts, **{"shading": "auto"} | more)  # type: ignore[arg-type]


_THREE_PARTS = MAIN_PARTS[:3]

AUTOMATIC = Task(
    "automatic",
    "Splits a clean picture, and flattens and denoises any other image.",
    _settings(None, *MAIN_PARTS),
)
SPLIT = Task(
    "split a picture",
    "A cartoon (structure), its shading (smooth) and its texture (oscillatory). Not for measuring.",
    _settings("cartoon", *_THREE_PARTS),
    ("weakest_edge", "texture_size"),
)
MEASURE = Task(
    "measure brightness",
    "The image with only its uneven illumination taken out (corrected). Its noise stays.",
    _settings(None, "corrected"),
    ("shading_size",),
)
SPOTS = Task(
    "find spots",
    "Small spots without the haze around them: detect in structure, measure in foreground.",
    _settings("spots", "structure", "foreground"),
    ("noise_level", "shading_size"),
)
TASKS = (
    AUTOMATIC,
    SPLIT,
    Task(
        "split as in the paper",
        "The three parts by the published scheme, with its weights for photos. It is slow.",
        _settings("paper", *_THREE_PARTS),
        ("weakest_edge", "roundness", "shading_size"),
    ),
    Task(
        "flatten and denoise to segment",
        "Evenly lit objects with sharp edges and no noise (structure), ready for one threshold.",
        _settings(None, "structure"),
    ),
    MEASURE,
    SPOTS,
    Task(
        "clean a photo",
        "The picture without its noise, and with its detail and shadows (denoised).",
        _settings("photo", "denoised"),
        ("noise_level",),
    ),
    Task(
        "clean a page",
        "Ink on even paper, without shadows and stains (structure).",
        _settings("document", "structure"),
        ("weakest_edge", "shading_size"),
    ),
    Task(
        "remove stripes",
        "The image without its stripes and otherwise unchanged (corrected), and the stripes.",
        _settings(
            None, "corrected", "stripes", stripes=True, parameters=Parameters(shading_strength=0)
        ),
        (),
    ),
    Task(
        "denoise a movie",
        "Each frame without its noise (denoised), with the help of the frames around it.",
        _settings(None, "denoised", time=True),
        ("noise_level",),
    ),
    Task(
        "flatten the tiles of a mosaic",
        "All planes without the one shading that they share (corrected), and that shading.",
        _settings(None, "corrected", shading=SHARED),
        (),
    ),
)
BY_HAND = Task("set by hand", "", _settings(None, *MAIN_PARTS))
"""Stands in the list while the preset is no task's."""


def task_of(settings: Settings) -> Task:
    """The task that has the preset and the parts of some settings, and all that it turns on."""
    for task in TASKS[1:]:
        own = task.settings
        is_alike = own.preset == settings.preset and set(own.parts) == set(settings.parts)
        is_shared_alike = (own.shading == SHARED) == (settings.shading == SHARED)
        has_options = own.stripes <= settings.stripes and own.time <= settings.time
        has_values = own.parameters.changes().items() <= settings.parameters.changes().items()
        if is_alike and is_shared_alike and has_options and has_values:
            return task
    return BY_HAND
