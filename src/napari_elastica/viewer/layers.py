"""Put results into layers, and know which layers are ours. Names play no part in that."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_elastica.display import Limits
from napari_elastica.files.settings import RECORD_KEY, make_record
from napari_elastica.result import SIGNED_PARTS
from napari_elastica.viewer.geometry import geometry
from napari_elastica.viewer.opengl import guard_removals
from napari_elastica.viewer.solving import Solved
from napari_elastica.viewer.source import Source

RESULT, KEPT, FORMING, PREVIEW, STACK = "result", "kept", "forming", "preview", "stack"

# Small enough for a name to fit its cell in the grid.
_NAME_POINTS = 8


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
def _changing(viewer: ViewerModel) -> Iterator[None]:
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
        _remove(viewer, layer)


def show_result(viewer: ViewerModel, source: Source, solved: Solved, replace: bool) -> list[Image]:
    """Show a finished run, in place of the source's last one or beside it."""
    if not replace:
        recast(viewer, source.layer, RESULT, KEPT)
    if own_layers(viewer, source.layer, RESULT):
        remove_layers(viewer, source.layer, FORMING)
    recast(viewer, source.layer, FORMING, RESULT)
    return show_parts(viewer, source, solved, RESULT)


def show_parts(viewer: ViewerModel, source: Source, solved: Solved, role: str) -> list[Image]:
    """Make the source's layers in a role show these parts, and no others.

    Of new layers only the first is visible, so that one click on an eye shows any other.
    """
    for part, layer in own_layers(viewer, source.layer, role).items():
        if part not in solved.arrays:
            _remove(viewer, layer)
    place = geometry(source, solved.index, solved.factors)
    suffix = " preview" if role == PREVIEW else ""
    layers: list[Image] = []
    with _changing(viewer):
        for part, data in solved.arrays.items():
            record = make_record(solved.plan.settings, solved.plan.parameters, part)
            mark = Mark(source.layer.unique_id, role, part)
            layer = put_layer(
                viewer,
                source,
                mark,
                data,
                solved.limits[part],
                place,
                f"{part}{suffix}",
                not layers,
            )
            layer.metadata[RECORD_KEY] = record
            layers.append(layer)
    return layers


def put_layer(
    viewer: ViewerModel,
    source: Source,
    mark: Mark,
    data: Any,
    limits: Limits,
    place: dict[str, Any],
    title: str,
    visible: bool = True,
) -> Image:
    """Update our layer with this mark, or add one. The selection stays as it is."""
    rgb, multiscale = source.layout.rgb, isinstance(data, list)
    layer = own_layers(viewer, source.layer, mark.role).get(mark.part)
    if layer and (layer.ndim, layer.rgb, layer.multiscale) != (
        len(place["scale"]),
        rgb,
        multiscale,
    ):
        _remove(viewer, layer)
        layer = None
    if layer is None:
        layer = Image(
            data,
            name=f"{source.layer.name} {title}",
            rgb=rgb,
            multiscale=multiscale,
            contrast_limits=limits,
            colormap="gray" if mark.part in SIGNED_PARTS else source.layer.colormap,
            projection_mode=source.layer.projection_mode,
            visible=visible,
            **place,
        )
        layer.contrast_limits_range = _slider_range(limits)
        layer.name_overlay.font_size = _NAME_POINTS
        _marks[layer.unique_id] = mark
        guard_removals(viewer)
        with _changing(viewer):
            viewer.layers.append(layer)
        return layer
    for name, value in place.items():
        current = getattr(layer, name)
        if not np.array_equal(getattr(current, "affine_matrix", current), value):
            setattr(layer, name, value)
    refill(layer, data, limits)
    return layer


def refill(layer: Image, data: Any, limits: Limits) -> None:
    """Give a layer new data, with contrast limits and a range for them that suit it."""
    layer.data = data
    layer.contrast_limits = limits
    layer.contrast_limits_range = _slider_range(limits)


def _slider_range(limits: Limits) -> Limits:
    margin = (limits[1] - limits[0]) / 2
    return limits[0] - margin, limits[1] + margin


def _remove(viewer: ViewerModel, layer: Layer) -> None:
    del _marks[layer.unique_id]
    with _changing(viewer):
        viewer.layers.remove(layer)
