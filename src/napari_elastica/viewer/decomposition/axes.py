"""The meaning and size of a layer's axes: what the user has set, and else what its file says."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from napari.layers import Image

from napari_elastica.files.image import ImageFile
from napari_elastica.files.units import Quantity, convert, origin_of, sizes_of
from napari_elastica.viewer.decomposition.header import Header, header_of

_LETTERS = {
    **dict.fromkeys(("t", "time", "frame"), "T"),
    **dict.fromkeys(("z", "depth", "slice"), "Z"),
    **dict.fromkeys(("c", "ch", "channel", "channels"), "C"),
    "y": "Y",
    "x": "X",
}
_UNKNOWN = "QI"


@dataclass(frozen=True)
class Axes:
    """A layer's axes, without that of its colours if it is RGB."""

    header: Header
    letters: str
    scale: tuple[float, ...]
    translate: tuple[float, ...]
    units: tuple[Any, ...]

    @classmethod
    def of(cls, layer: Image, channel_axis: int | None = None) -> Self:
        """Read a layer's axes. A channel axis that is given overrules labels and the file."""
        state = {name: getattr(layer, name) for name in ("scale", "translate", "units")}
        state["axis_labels"] = layer.axis_labels
        return cls.of_state(header_of(layer), state, channel_axis)

    @classmethod
    def of_state(
        cls, header: Header, state: dict[str, Any], channel_axis: int | None = None
    ) -> Self:
        """From a layer's options."""
        labels, units = state["axis_labels"], tuple(state["units"])
        if header.labels:
            labels = ["" if a == b else a for a, b in zip(labels, header.labels, strict=False)]
        letters = axis_letters(labels, units, channel_axis, header.image.axes[: len(units)])
        scale, translate = (tuple(map(float, state[name])) for name in ("scale", "translate"))
        return cls(header, letters, scale, translate, units)

    @property
    def channel_axis(self) -> int | None:
        """The axis of channels, or of colours that the layer does not show as RGB."""
        return next((self.letters.index(one) for one in "CS" if one in self.letters), None)

    def step(self, axis: int) -> tuple[float, Any]:
        """The step along an axis, and its unit as napari has them."""
        factor, unit = self._file_step(axis) or (1.0, None)
        own = self.units[axis]
        return self.scale[axis] * factor, type(own)(unit) if unit else own

    def from_file(self) -> ImageFile:
        """The file's description, without what belongs to axes that now mean something else."""
        image = self.header.image
        kept = {own for own, theirs in zip(self.letters, image.axes, strict=False) if own == theirs}
        added = set(self.letters) | set(image.axes)
        if "C" in added - kept:
            image = replace(image, channels=(), inverted=())
        return replace(
            image,
            axes=self.letters,
            sizes={a: size for a, size in image.sizes.items() if a in kept},
            origin={a: at for a, at in image.origin.items() if a not in added - kept},
        )

    def described(self) -> ImageFile:
        """The metadata of these axes that a file can store."""
        image, sizes = self.from_file(), {}
        origin = dict(image.origin)
        for axis, letter in enumerate(self.letters):
            step, unit = self.step(axis)
            if letter in "TZYX" and (step != 1 or str(unit) != "pixel"):
                sizes[letter] = step, str(unit)
            if letter in "TZYX" and (start := self._start(axis, origin.pop(letter, None))):
                origin[letter] = start
        return replace(image, sizes=sizes_of(sizes), origin=origin_of(origin))

    def _is_set(self, axis: int) -> bool:
        unset = self.header.scale[axis] if self.header.scale else 1
        return not np.isclose(self.scale[axis], unset) or str(self.units[axis]) != "pixel"

    def _file_step(self, axis: int) -> Quantity | None:
        letter = self.letters[axis]
        # A scale without a unit gives a ratio between axes, which the file's sizes would change.
        is_relative = letter in "ZYX" and any(
            own in "ZYX" and self._is_set(other) and str(self.units[other]) == "pixel"
            for other, own in enumerate(self.letters)
        )
        size = None if is_relative or self._is_set(axis) else self.from_file().sizes.get(letter)
        return size and convert(letter, size)

    def _start(self, axis: int, stage: Quantity | None) -> Quantity | None:
        """Where the first pixel lies. A layer that the user has moved forgets the file's origin."""
        letter, (step, unit) = self.letters[axis], self.step(axis)
        offset, known = convert(letter, (self.translate[axis] * step / self.scale[axis], str(unit)))
        unset = self.header.translate[axis] if self.header.translate else 0
        if stage and np.isclose(self.translate[axis], unset):
            place, own = convert(letter, stage)
            if own == known or not offset:
                return place + offset, own
        return (offset, known) if offset else None


def is_default(label: object) -> bool:
    """Whether an axis has only napari's default label, which is its number."""
    return not label or str(label).removeprefix("axis ").lstrip("-").isdigit()


def axis_letters(
    labels: Sequence[Any], units: Sequence[Any], channel_axis: int | None = None, known: str = ""
) -> str:
    """Letters from labels and units, and then from those that are ``known`` from a file.

    The last two axes left are Y and X, and others unknown.
    """
    letters: list[str | None] = [None] * len(labels)

    def assign(axis: int, letter: str | None) -> None:
        if letters[axis] is None and letter not in letters:
            letters[axis] = letter

    if channel_axis is not None and known[channel_axis : channel_axis + 1] != "S":
        assign(channel_axis, "C")
    for axis, (label, unit) in enumerate(zip(labels, units, strict=True)):
        assign(axis, _LETTERS.get(str(label).lower()))
        if unit.is_compatible_with("s") and not (known and is_default(label)):
            assign(axis, "T")
    for axis, (label, letter) in enumerate(zip(labels, known, strict=False)):
        if units[axis].is_compatible_with("s") and letter != "C":
            assign(axis, "T")
        if letter not in _UNKNOWN and (is_default(label) or letter in "YXS"):
            assign(axis, letter)
    missing = [letter for letter in "YX" if letter not in letters]
    if letters.count(None) < len(missing):
        return "YX".rjust(len(letters), "Q")
    for axis in reversed(range(len(letters))):
        if letters[axis] is None and missing:
            letters[axis] = missing.pop()
        elif units[axis].is_compatible_with("m"):
            assign(axis, "Z")
    return "".join(letter or "Q" for letter in letters)
