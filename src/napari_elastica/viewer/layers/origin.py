"""What a result's layer remembers of its source, so that it can be saved like it."""

from typing import Any

from napari_elastica.viewer.decomposition.source import Source

ORIGIN_KEY = "napari_elastica_source"
FILE_KEY = "napari_elastica_file"
"""Where ``view`` notes a layer's file, since napari's own note cannot be set."""

_LETTERS = {"t": "T", "time": "T", "frame": "T", "z": "Z", "depth": "Z", "slice": "Z"}


def origin_of(source: Source) -> dict[str, Any]:
    """The source's type, its file if it has one, and a letter for each axis."""
    layer = source.layer
    return {
        "dtype": source.data.dtype.name,
        "file": layer.metadata.get(FILE_KEY) or layer.source.path,
        "axes": axis_letters(layer.axis_labels, layer.units, source.layout.channel_axis),
    }


def axis_letters(labels: Any, units: Any, channel_axis: int | None = None) -> str:
    """Letters from labels and units. The last two axes left are Y and X, and others unknown."""
    letters: list[str | None] = []
    for axis, (label, unit) in enumerate(zip(labels, units, strict=True)):
        name = str(label).lower()
        letter = name.upper() if name in ("c", "y", "x") else _LETTERS.get(name)
        letter = "C" if axis == channel_axis else letter
        letter = letter or ("T" if unit.is_compatible_with("s") else None)
        letters.append(None if letter in letters else letter)
    missing = [letter for letter in "YX" if letter not in letters]
    if letters.count(None) < len(missing):
        return "YX".rjust(len(letters), "Q")
    for axis in reversed(range(len(letters))):
        if letters[axis] is None and missing:
            letters[axis] = missing.pop()
        elif letters[axis] is None and "Z" not in letters and units[axis].is_compatible_with("m"):
            letters[axis] = "Z"
    return "".join(letter or "Q" for letter in letters)
