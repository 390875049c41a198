"""An opened image with its axes and metadata, and limits on the size that a header may declare."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from napari_elastica.files.mosaic import Mosaic
from napari_elastica.files.units import Quantity, convert, in_micrometres, unit_name
from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.layout import Layout

# A whole slide at 40× has up to 3e10 pixels.
MAX_PLANE_PIXELS = 10**11
MAX_VALUES = 10**13
# A picture, strip or chunk must be decoded in one piece.
MAX_PIECE_PIXELS = 10**9

# Programs write these resolutions when they know none.
SCREEN_DPI = (1, 72, 96)

# Axes have tifffile's letters. Q and I are axes that a file does not name, which may be depth.
DEPTH_LETTERS = "ZQI"
TIME_LETTERS = ("T", "QI")
"""The axes that may hold a movie's frames, the likeliest first."""
OTHER = "O"
"""An axis that is known not to be depth, and has no letter such as A (angle) or E (wavelength)."""


class Channel(NamedTuple):
    """A channel's name and display colour."""

    name: str | None = None
    colour: tuple[int, int, int] | None = None
    """Red, green and blue, from 0 to 255."""

    @classmethod
    def of(cls, name: object = None, colour: object = None) -> "Channel":
        """Make a channel from a name, and a colour as hexadecimal digits that end in RRGGBB."""
        digits = re.search("[0-9a-fA-F]{6}$", str(colour))
        text = "".join(filter(str.isprintable, str(name or ""))).strip() or None
        if digits is None:
            return cls(text)
        red, green, blue = bytes.fromhex(digits[0])
        return cls(text, (red, green, blue))

    def colours(self) -> tuple["Channel", ...]:
        """Split an RGB channel into red, green and blue channels that keep its name."""
        prefix = f"{self.name} " if self.name else ""
        return tuple(Channel(f"{prefix}{name}", colour) for name, colour in RGB_CHANNELS)


RGB_CHANNELS = (
    Channel("red", (255, 0, 0)),
    Channel("green", (0, 255, 0)),
    Channel("blue", (0, 0, 255)),
)


@dataclass(frozen=True)
class ImageFile:
    """An opened image. Large formats are read piece by piece, on demand."""

    data: ArrayLike
    axes: str
    """A letter for each axis: T, C, Z, Y and X, a last S for RGB(A), and others for the rest."""
    sizes: dict[str, Quantity] = field(default_factory=dict)
    """The step along an axis and its unit, by the axis' letter, where the file gives them."""
    origin: dict[str, Quantity] = field(default_factory=dict)
    """Where the first pixel lies, such as the stage's position."""
    channels: tuple[Channel, ...] = ()
    """One for each step along C, or a single one if there is no such axis. Empty if unknown."""
    profile: bytes | None = None
    """An ICC profile."""
    notes: tuple[str, ...] = ()
    """What the user should know about how it was read."""
    exif: bytes | None = None
    """The EXIF tags that also hold for a result, as JPEG and PNG store them."""
    inverted: tuple[bool, ...] = ()
    """For each channel, whether it is shown with its lowest values brightest. Empty if none is."""
    mosaic: Mosaic | None = None
    """The tiles that it is stitched from."""
    is_premultiplied: bool = False
    """Whether its colours are stored multiplied by its alpha."""
    thinned: Callable[[int], ArrayLike] | None = None
    """Gives every nth row and column, if the format has a quicker way than reading them all."""
    has_microscopy_format: bool = False

    @property
    def depth_axis(self) -> int | None:
        """The axis Z, or else the last one that the file does not name."""
        if "Z" in self.axes:
            return self.axes.index("Z")
        return max((k for k, a in enumerate(self.axes) if a in DEPTH_LETTERS), default=None)

    def length(self, letter: str) -> int:
        """The length of an axis, or 1."""
        return int(self.data.shape[self.axes.index(letter)]) if letter in self.axes else 1

    def step(self, letter: str) -> float:
        """The step along an axis, or 1."""
        return self.sizes.get(letter, (1.0, None))[0]

    def pixel_size(self, layout: Layout) -> list[float] | None:
        """The µm along each axis that is solved over, if all are known."""
        return in_micrometres([self.sizes.get(self.axes[a], (1.0, None)) for a in layout.axes])

    def start(self, letter: str) -> float:
        """The origin along an axis in the unit of its step, or 0 if they cannot be compared."""
        unit = unit_name(letter, self.sizes.get(letter, (1.0, None))[1])
        place, found = convert(letter, self.origin.get(letter, (0.0, None)), unit)
        return place if found in (None, unit) else 0.0

    def layout(self, volume: bool, time: bool = False) -> Layout:
        """Choose the axes to solve over: planes, or volumes and time if requested and present.

        Without an axis that is named as time, the first that has no name and is not solved counts.
        """
        solved = [self.axes.index("Y"), self.axes.index("X")]
        if volume and self.depth_axis is not None:
            solved.insert(0, self.depth_axis)
        letters = [self.axes[axis] for axis in solved]
        # Pixel sizes are comparable only if all are known. Otherwise a step in depth counts as one
        # pixel.
        known = {letter: convert(letter, size) for letter, size in self.sizes.items()}
        steps = {letter: known.get(letter, (1, "unknown")) for letter in letters}
        compare = len({unit for _, unit in steps.values()}) == 1
        flat = steps["Y"][1] == steps["X"][1]
        spacing = [steps[a if compare or (flat and a == "Y") else "X"][0] for a in letters]
        channel_axis = self.axes.index("C") if "C" in self.axes else None
        shape, rgb = self.data.shape, "S" in self.axes
        free = [axis for axis, length in enumerate(shape) if length > 1 and axis not in solved]
        kinds = TIME_LETTERS if time else ()
        frames = [axis for letters in kinds for axis in free if self.axes[axis] in letters]
        layout = Layout.of(shape, rgb, channel_axis, solved, spacing, frames[0] if frames else None)
        return with_bleach_axis(layout, self.axes)


def with_bleach_axis(layout: Layout, letters: str) -> Layout:
    """Name the axis along which an image may fade: time, or else one without a name, or depth."""
    free = [axis for axis in (*layout.outer_axes, *layout.axes[:-2]) if axis != layout.channel_axis]
    found = (axis for kind in (*TIME_LETTERS, "Z") for axis in free if letters[axis] in kind)
    return replace(layout, bleach_axis=next((a for a in found if layout.shape[a] > 1), None))


def guess_axes(shape: Sequence[int]) -> str:
    """Axes for a bare array. A last axis of 3 or 4 is colour, and a shorter one channels."""
    if len(shape) < 2:
        raise ValueError(f"it holds an array of shape {tuple(shape)}, which is no image")
    last = {1: "C", 2: "C", 3: "S", 4: "S"}.get(shape[-1], "") if len(shape) > 2 else ""
    return f"YX{last}".rjust(len(shape), "Q")


def check_size(shape: Sequence[int], axes: str, piece: Sequence[int] = ()) -> None:
    """Refuse a header that declares too much, before any memory is taken for it."""
    plane = math.prod(int(n) for n, letter in zip(shape, axes, strict=True) if letter in "YX")
    for declared, limit, what in (
        (plane, MAX_PLANE_PIXELS, "pixels a plane"),
        (math.prod(map(int, shape)), MAX_VALUES, "values"),
        (math.prod(map(int, piece)), MAX_PIECE_PIXELS, "pixels to be decoded in one piece"),
    ):
        if declared > limit:
            raise ValueError(f"its header declares {declared:.3g} {what}; the limit is {limit:.0e}")
