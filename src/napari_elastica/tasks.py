"""The tasks: jobs that users come with, each with its settings and its words."""

from typing import Any, NamedTuple

from napari_elastica.mixing import Mix
from napari_elastica.parameters import SHARED, Parameters
from napari_elastica.result import MAIN_PARTS, MIXED

ANY_IMAGE, MICROGRAPHS, PHOTOS = "Any image", "Micrographs", "Photos"


class Task(NamedTuple):
    """A task gives one result in the widget, in a script and in a batch."""

    group: str
    title: str
    outcome: str
    """What one gets."""
    parts: tuple[str, ...]
    """The parts that become layers or files. The first is shown."""
    options: dict[str, Any] = {}  # noqa: RUF012 - it is never changed
    """Values for fields of ``Settings``. Unless they name one, the image decides the shading."""
    controls: tuple[str, ...] = ("noise_level", "weakest_edge", "shading_size")
    """The parameters that matter most, which the widget shows first."""
    parameters: Parameters = Parameters()
    """Values for parameters that the user leaves unset."""
    compares: bool = False
    """Whether images are compared afterwards, so that a folder gets one correction."""
    finds: str = ""
    """What the widget then finds and counts: "objects" or "spots"."""


AUTOMATIC = "automatic"
TASKS = {
    AUTOMATIC: Task(
        ANY_IMAGE,
        "automatic",
        "Splits a clean picture, and flattens and denoises any other image.",
        MAIN_PARTS,
    ),
    "paper": Task(
        ANY_IMAGE,
        "split as in the paper",
        "The three parts by the published scheme, with its weights for photos. It is slow.",
        MAIN_PARTS[:3],
        {"preset": "paper"},
        ("weakest_edge", "roundness", "shading_size"),
    ),
    "segment": Task(
        MICROGRAPHS,
        "flatten and denoise to segment",
        "Labelled objects with their table, from an evenly lit image without noise (structure).",
        ("structure",),
        compares=True,
        finds="objects",
    ),
    "measure": Task(
        MICROGRAPHS,
        "measure brightness",
        "The image with only its uneven illumination taken out (corrected). Its noise stays.",
        ("corrected",),
        controls=("shading_size",),
        compares=True,
    ),
    "spots": Task(
        MICROGRAPHS,
        "find spots",
        "A point for each small spot, their table, and the spots without the haze around them.",
        ("structure", "foreground"),
        {"preset": "spots"},
        ("noise_level", "shading_size"),
        finds="spots",
    ),
    "haze": Task(
        MICROGRAPHS,
        "remove out-of-focus haze",
        "What is in focus (structure), and the same with its noise, to measure on (foreground).",
        ("structure", "foreground"),
        {"preset": "haze"},
        ("haze_amount", "noise_level"),
    ),
    "denoise": Task(
        MICROGRAPHS,
        "denoise an image or a movie",
        "The image without its noise (denoised). In a movie, the frames around each one help.",
        ("denoised",),
        {"time": True},
        ("noise_level",),
    ),
    "stripes": Task(
        MICROGRAPHS,
        "remove stripes",
        "The image without its stripes and otherwise unchanged (corrected), and the stripes.",
        ("corrected", "stripes"),
        {"stripes": True},
        (),
        Parameters(shading_strength=0),
    ),
    "shared": Task(
        MICROGRAPHS,
        "flatten a plate or a mosaic",
        "All wells or tiles without the one shading that they share (corrected), and that shading.",
        ("corrected",),
        {"shading": SHARED},
        (),
    ),
    "split": Task(
        PHOTOS,
        "split a picture",
        "A cartoon (structure), its shading (smooth) and its texture (oscillatory). Not for "
        "measuring.",
        MAIN_PARTS[:3],
        {"preset": "cartoon"},
        ("weakest_edge", "texture_size"),
    ),
    "retouch": Task(
        PHOTOS,
        "retouch a photo",
        "The photo with softer skin (mixed), and as much shading as you like. Hair and lashes "
        "stay.",
        (MIXED,),
        {"preset": "cartoon", "mix": Mix(texture=0.4, noise=0.4)},
        ("weakest_edge", "texture_size"),
        Parameters(texture_gain=0),
    ),
    "photo": Task(
        PHOTOS,
        "clean a photo",
        "The picture without its noise, and with its detail and shadows (denoised).",
        ("denoised",),
        {"preset": "photo"},
        ("noise_level",),
    ),
    "page": Task(
        PHOTOS,
        "clean a page",
        "Ink in its own colours on white paper, without shadows and stains (mixed).",
        (MIXED,),
        {"preset": "document", "mix": Mix(white=1)},
        ("shading_size",),
    ),
}


def finds(task: str | None) -> str:
    """What a task finds, or "" for nothing."""
    return TASKS[task].finds if task else ""
