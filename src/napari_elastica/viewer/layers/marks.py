"""Track which layers this package made, and add and remove them without side effects."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_elastica.viewer.layers.opengl import guard_context

RESULT, FORMING, PREVIEW, STACK = "result", "forming", "preview", "stack"
FIELD = "field"
"""The role of the gain and the offset that were estimated for all planes."""
SET_ASIDE = "set aside"
"""The role of a result for many planes, while one for a single plane stands in its place."""
KEPT = "kept"
"""The role of a layer that the user kept or renamed. It is never changed or removed."""


class Mark(NamedTuple):
    """What one of our layers is."""

    source: Hashable
    role: str
    part: str


# By the layer's unique id, which neither a copy nor a namesake has.
_marks: dict[Hashable, Mark] = {}
_changes: list[None] = []


def is_changing() -> bool:
    """Whether the viewer's events come from our changing its layers, not from the user."""
    return bool(_changes)


@contextmanager
def changing(viewer: ViewerModel) -> Iterator[None]:
    """Change the layer list, and leave the selection as it was."""
    selected = [] if _changes else list(viewer.layers.selection)  # the outermost change restores it
    _changes.append(None)
    try:
        yield
        selected = [layer for layer in selected if layer in viewer.layers]
        if selected and set(selected) != set(viewer.layers.selection):
            viewer.layers.selection = selected
    finally:
        _changes.pop()


def mark_of(layer: Layer) -> Mark | None:
    """What a layer is, if this package made it."""
    return _marks.get(layer.unique_id)


def source_of(viewer: ViewerModel, layer: Layer) -> Layer:
    """The layer that one of ours was made from, while it is there. Any other stands for itself."""
    mark = mark_of(layer)
    sources = (other for other in viewer.layers if mark and other.unique_id == mark.source)
    return next(sources, layer)


def made_from(viewer: ViewerModel, source: Layer | None, *roles: str) -> list[Image]:
    """Our layers in these roles, or in any. A source of None stands for any."""
    return [
        layer
        for layer in viewer.layers
        if (mark := mark_of(layer))
        and (not roles or mark.role in roles)
        and (source is None or mark.source == source.unique_id)
    ]


def own_layers(viewer: ViewerModel, source: Layer, role: str) -> dict[str, Image]:
    """A source's layers in a role, by part."""
    return {_marks[layer.unique_id].part: layer for layer in made_from(viewer, source, role)}


def left_behind(viewer: ViewerModel, layer: Layer) -> dict[str, Image]:
    """The result that a layer belongs to, by part, if its source has been removed."""
    mark = mark_of(layer)
    if mark is None or mark.role != RESULT or source_of(viewer, layer) is not layer:
        return {}
    results = {other: _marks[other.unique_id] for other in made_from(viewer, None, RESULT)}
    return {its.part: other for other, its in results.items() if its.source == mark.source}


def rename(layer: Layer, name: str) -> None:
    """Rename one of our layers, which stays ours."""
    mark = _marks[layer.unique_id]
    layer.name = name
    _marks[layer.unique_id] = mark


def recast(viewer: ViewerModel, source: Layer, old: str, new: str) -> None:
    """Change the role of a source's layers, as from preview to result."""
    for part, layer in own_layers(viewer, source, old).items():
        _marks[layer.unique_id] = Mark(source.unique_id, new, part)


def add(viewer: ViewerModel, layer: Layer, mark: Mark) -> None:
    """Add a layer as ours. It stays so until the user renames it."""
    _marks[layer.unique_id] = mark
    guard_context(viewer)
    with changing(viewer):
        viewer.layers.append(layer)
    layer.events.name.connect(_hand_over)


def remove(viewer: ViewerModel, layer: Layer) -> None:
    """Remove one of our layers."""
    del _marks[layer.unique_id]
    with changing(viewer):
        viewer.layers.remove(layer)


def _hand_over(event: Any) -> None:
    if mark := mark_of(event.source):
        _marks[event.source.unique_id] = mark._replace(role=KEPT)
