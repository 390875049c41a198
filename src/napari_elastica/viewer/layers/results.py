"""Put results into layers."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_elastica.display import Limits
from napari_elastica.files.settings import RECORD_KEY, make_record
from napari_elastica.result import SIGNED_PARTS
from napari_elastica.viewer.decomposition.solved import Solved
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.layers import marks
from napari_elastica.viewer.layers.geometry import geometry

# Small enough for a name to fit its cell in the grid.
_NAME_POINTS = 8


def show_result(viewer: ViewerModel, source: Source, solved: Solved, replace: bool) -> list[Image]:
    """Show a finished run, in place of the source's last one or beside it."""
    if not replace:
        marks.recast(viewer, source.layer, marks.RESULT, marks.KEPT)
    if marks.own_layers(viewer, source.layer, marks.RESULT):
        marks.remove_layers(viewer, source.layer, marks.FORMING)
    marks.recast(viewer, source.layer, marks.FORMING, marks.RESULT)
    return show_parts(viewer, source, solved, marks.RESULT)


def show_parts(viewer: ViewerModel, source: Source, solved: Solved, role: str) -> list[Image]:
    """Make the source's layers in a role show these parts, and no others.

    Of new layers only the first is visible, so that one click on an eye shows any other.
    """
    for part, layer in marks.own_layers(viewer, source.layer, role).items():
        if part not in solved.arrays:
            marks.remove(viewer, layer)
    place = geometry(source, solved.index, solved.factors)
    suffix = " preview" if role == marks.PREVIEW else ""
    layers: list[Image] = []
    with marks.changing(viewer):
        for part, data in solved.arrays.items():
            record = make_record(solved.plan.settings, solved.plan.parameters, part)
            mark = marks.Mark(source.layer.unique_id, role, part)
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
    mark: marks.Mark,
    data: Any,
    limits: Limits,
    place: dict[str, Any],
    title: str,
    visible: bool = True,
) -> Image:
    """Update our layer with this mark, or add one. The selection stays as it is."""
    rgb, multiscale = source.layout.rgb, isinstance(data, list)
    layer = marks.own_layers(viewer, source.layer, mark.role).get(mark.part)
    if layer and (layer.ndim, layer.rgb, layer.multiscale) != (
        len(place["scale"]),
        rgb,
        multiscale,
    ):
        marks.remove(viewer, layer)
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
        marks.add(viewer, layer, mark)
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
