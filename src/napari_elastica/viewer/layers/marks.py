"""Know which layers are ours, and add and remove them unnoticed."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_elastica.viewer.layers.opengl import guard_context

RESULT, KEPT, FORMING, PREVIEW, STACK = "result", "kept", "forming", "preview", "stack"


class Mark(NamedTuple):
    """What one of our layers is."""

    source: Hashable
    role: str
    part: str


# By the layer's unique id, which neither a copy nor a namesake has.
_marks: dict[Hashable, Mark] = {}
_changes: list[None] = []


def is_changing() -> bool:
    """Whether the viewer's events come from our adding or removing a layer, not from the user."""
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


def own_layers(viewer: ViewerModel, source: Layer | None, role: str) -> dict[str, Image]:
    """Our layers in a role, by part. A source of None stands for any."""
    return {
        mark.part: layer
        for layer in viewer.layers
        if (mark := mark_of(layer))
        and mark.role == role
        and (source is None or mark.source == source.unique_id)
    }


def recast(viewer: ViewerModel, source: Layer, old: str, new: str) -> None:
    """Give a source's layers in one role another."""
    for part, layer in own_layers(viewer, source, old).items():
        _marks[layer.unique_id] = Mark(source.unique_id, new, part)


def remove_layers(viewer: ViewerModel, source: Layer | None, role: str) -> None:
    """Remove our layers in a role."""
    for layer in own_layers(viewer, source, role).values():
        remove(viewer, layer)


def add(viewer: ViewerModel, layer: Layer, mark: Mark) -> None:
    """Add a layer as ours."""
    _marks[layer.unique_id] = mark
    guard_context(viewer)
    with changing(viewer):
        viewer.layers.append(layer)


def remove(viewer: ViewerModel, layer: Layer) -> None:
    """Remove one of our layers."""
    del _marks[layer.unique_id]
    with changing(viewer):
        viewer.layers.remove(layer)
