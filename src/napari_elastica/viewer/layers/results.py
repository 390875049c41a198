"""Put results into layers. Which of them is seen is left to ``visibility``."""

import dataclasses
import math
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_elastica.display import Contrast, contrast_of_part
from napari_elastica.files.settings import RECORD_KEY, plan_record
from napari_elastica.job.layout import Index
from napari_elastica.job.overlay import as_field
from napari_elastica.pipeline.plan import Plan
from napari_elastica.result import MIXED
from napari_elastica.viewer.decomposition.solved import Solved
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.layers import look, marks, visibility
from napari_elastica.viewer.layers.geometry import geometry, of_last_axes
from napari_elastica.viewer.layers.names import short_name
from napari_elastica.viewer.layers.origin import ORIGIN_KEY, origin_of

# Small enough for a name to fit its cell in the grid.
_NAME_POINTS = 8


def put_result(
    viewer: ViewerModel, source: Source, solved: Solved, replace: bool
) -> dict[str, Image]:
    """The layers of a finished run, in place of the source's last ones or beside them."""
    if not replace:
        for role in (marks.RESULT, marks.SET_ASIDE, marks.FIELD):
            marks.recast(viewer, source.layer, role, marks.KEPT)
    if marks.own_layers(viewer, source.layer, marks.RESULT):
        remove_layers(viewer, source.layer, marks.FORMING)
    marks.recast(viewer, source.layer, marks.FORMING, marks.RESULT)
    layers = put_parts(viewer, source, solved, marks.RESULT)
    if source.field is None:
        remove_layers(viewer, source.layer, marks.FIELD)
    elif source.field.is_estimated:
        _put_field(viewer, source, solved.plan)
    return layers


def make_room(viewer: ViewerModel, source: Source, index: Index) -> None:
    """Set aside a result that covers more than a run at this index, until a run covers as much."""

    def covers_more(role: str) -> bool:
        layers = marks.made_from(viewer, source.layer, role)
        return any(old.metadata[ORIGIN_KEY]["share"] > _share(source, index) for old in layers)

    if not marks.made_from(viewer, source.layer, marks.SET_ASIDE):
        if covers_more(marks.RESULT):
            marks.recast(viewer, source.layer, marks.RESULT, marks.SET_ASIDE)
    elif not covers_more(marks.SET_ASIDE):
        remove_layers(viewer, source.layer, marks.RESULT)
        marks.recast(viewer, source.layer, marks.SET_ASIDE, marks.RESULT)


def put_parts(viewer: ViewerModel, source: Source, solved: Solved, role: str) -> dict[str, Image]:
    """Make the source's layers in a role hold these parts, and no others."""
    with marks.changing(viewer):
        for part, layer in marks.own_layers(viewer, source.layer, role).items():
            if part not in solved.arrays:
                marks.remove(viewer, layer)
        return {part: put_part(viewer, source, solved, role, part) for part in solved.arrays}


def put_part(
    viewer: ViewerModel,
    source: Source,
    solved: Solved,
    role: str,
    part: str,
    into: Image | None = None,
) -> Image:
    """Put one part into its layer in a role, or ``into`` one that once had that role."""
    title = f"{part} preview" if role == marks.PREVIEW else part
    has_larger = marks.made_from(viewer, source.layer, marks.SET_ASIDE)
    if role == marks.RESULT and source.shortens and has_larger:
        title = f"{part}, one {'plane' if len(source.layout.axes) == 2 else 'volume'}"
    mark = marks.Mark(source.layer.unique_id, role, part)
    data, contrast = solved.arrays[part], solved.contrast[part]
    place = geometry(source, solved.index, solved.factors)
    maps = {"mix_maps": list(source.mix_maps)} if part == MIXED and source.mix_maps else {}
    record = plan_record(solved.plan, part, warnings=list(solved.warnings), **maps)
    is_bright = bool({"shadows", "white"} & {*solved.plan.settings.mix.changes(), *source.mix_maps})
    layer = put_layer(viewer, source, mark, data, contrast, place, title, record, into, is_bright)
    layer.metadata[ORIGIN_KEY]["share"] = _share(source, solved.index)
    return layer


def _share(source: Source, index: Index) -> float:
    """How much of a source lies at an index."""
    return math.prod(cut.stop - cut.start for cut in index) / math.prod(source.layout.shape)


def put_layer(
    viewer: ViewerModel,
    source: Source,
    mark: marks.Mark,
    data: Any,
    contrast: Contrast,
    place: dict[str, Any],
    title: str,
    record: dict[str, Any],
    into: Image | None = None,
    is_brightened: bool = False,
) -> Image:
    """Update our layer with this mark, or add a hidden one. The selection stays as it is."""
    kind = len(place["scale"]), source.layout.rgb, isinstance(data, list)
    is_lazy = not isinstance(data, np.ndarray)
    contrast = look.contrast_for(viewer, source.layer, mark.part, contrast, is_lazy, is_brightened)
    shape = (data[0] if kind[2] else data).shape
    name = f"{short_name(viewer, source.layer) if source.shortens else source.layer.name} {title}"
    origin = origin_of(viewer, source, mark.role, place, shape, name, is_lazy)
    metadata = {RECORD_KEY: record, **origin}
    layer = into or marks.own_layers(viewer, source.layer, mark.role).get(mark.part)
    if layer and (layer.ndim, layer.rgb, layer.multiscale) == kind:
        for option, value in place.items():
            current = getattr(layer, option)
            if not np.array_equal(getattr(current, "affine_matrix", current), value):
                setattr(layer, option, value)
        if layer.metadata[ORIGIN_KEY]["name"] != name and into is None:
            marks.rename(layer, name)
        layer.metadata.update(metadata)
        refill(layer, data, contrast)
        return layer
    if layer:
        marks.remove(viewer, layer)
    layer = Image(
        data,
        name=name,
        rgb=kind[1],
        multiscale=kind[2],
        contrast_limits=contrast.limits,
        metadata=metadata,
        visible=kind[1] and kind[0] < viewer.dims.ndisplay,  # napari cannot add those hidden
        **look.style(source.layer, mark.part),
        **place,
    )
    look.mend_thumbnail(layer)
    look.set_contrast(layer, contrast)
    layer.name_overlay.font_size = _NAME_POINTS
    marks.add(viewer, layer, mark)
    visibility.set_visible(layer, False)
    visibility.watch(viewer, layer)
    return layer


def _put_field(viewer: ViewerModel, source: Source, plan: Plan) -> None:
    """Add a plan's gain and offset, with as few of the source's axes as can be.

    Those of a mosaic have the size of one tile, so that they serve as fields for other images.
    """
    layout, overlays = source.layout, (plan.overlays.gain, plan.overlays.offset)
    if source.mosaic and (tile := source.tile_shadings.get(plan.fingerprint or "")):
        layout = dataclasses.replace(layout, shape=source.mosaic.tiles.shape[1:])
        overlays = as_field(tile, layout)
    whole, ndim = layout.index({}), source.layer.ndim
    for name, overlay in zip(("gain", "offset"), overlays, strict=True):
        if overlay is not None:
            first, colours = min(overlay.axes), (3,) * layout.rgb
            values = overlay.read((*whole[:ndim], *(slice(0, n) for n in colours)))[(0,) * first]
            data = np.broadcast_to(values, layout.shape[first:ndim] + colours)
            mark = marks.Mark(source.layer.unique_id, marks.FIELD, name)
            place = of_last_axes(geometry(source, whole), ndim - first)
            contrast, record = contrast_of_part(values, name), plan_record(plan, name)
            layer = put_layer(viewer, source, mark, data, contrast, place, name, record)
            layer.metadata[ORIGIN_KEY]["dtype"] = "float32"


def refill(layer: Image, data: Any, contrast: Contrast) -> None:
    """Give a layer new data, and a contrast that suits it."""
    layer.data = data
    look.set_contrast(layer, contrast)


def remove_layers(viewer: ViewerModel, source: Layer | None, role: str) -> None:
    """Remove our layers in a role. A source of None stands for any."""
    for layer in marks.made_from(viewer, source, role):
        marks.remove(viewer, layer)
    visibility.update_veils(viewer)
