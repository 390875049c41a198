"""Variants of one result, as a stack with a slider and a caption."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_elastica.display import Contrast, spanning
from napari_elastica.files.settings import plan_record
from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.settings import Settings
from napari_elastica.numbers import plain
from napari_elastica.parameters import WEIGHT_OF
from napari_elastica.pipeline.plan import Plan
from napari_elastica.viewer.comparison.scores import scores
from napari_elastica.viewer.decomposition.solved import Solved
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.layers import marks, results, visibility
from napari_elastica.viewer.layers.geometry import geometry, with_leading_axes
from napari_elastica.viewer.wording import CONTROLS, sweep_of


class Variant(NamedTuple):
    """One slice of a stack."""

    label: str
    solved: Solved


def sweep_settings(name: str, plan: Plan) -> dict[str, Settings]:
    """Seven settings that differ in one control, by their labels."""
    settings = plan.settings
    overruled: dict[str, Any] = {WEIGHT_OF[name]: None} if name in WEIGHT_OF else {}
    return {
        f"{CONTROLS[name].label} {plain(value)}": replace(
            settings, parameters=replace(settings.parameters, **{**overruled, name: value})
        )
        for value in sweep_of(name, plan)
    }


def describe_variant(title: str, solved: Solved, truth: ArrayLike | None) -> Variant:
    """Label a result with its time and, at full resolution, its scores."""
    label = f"{title}: {solved.seconds:.2f} s"
    if truth is not None and max(solved.factors) == 1:
        found = solved.arrays["reconstructed"]
        label += f", {scores(solved.plan.layout, found, truth[solved.index])}"
    return Variant(label, solved)


def show_stacks(
    viewer: ViewerModel, stacks: dict[Source, list[Variant]], part: str, axis: str
) -> Image:
    """Add a layer for each source, in place of the last stacks. They share one new slider.

    Returns the first source's.
    """
    results.remove_layers(viewer, None, marks.STACK)
    places = {
        source: with_leading_axes(viewer, geometry(source, first.index, first.factors), axis)
        for source, ((_, first), *_) in stacks.items()
    }
    layers = [_put(viewer, source, stacks[source], part, places[source]) for source in stacks]
    for source, layer in zip(stacks, layers, strict=True):
        visibility.show_only(viewer, source.layer, layer)
    visibility.uncover(viewer, [source.layer for source in stacks], marks.STACK)
    _caption(viewer, layers[0], [variant.label for variant in next(iter(stacks.values()))])
    return layers[0]


def step_of(viewer: ViewerModel, stack: Image) -> int:
    """The slice of a stack at which its slider stands."""
    return int(np.clip(round(viewer.dims.point[-stack.ndim]), 0, len(stack.data) - 1))


def _put(
    viewer: ViewerModel, source: Source, variants: list[Variant], part: str, place: dict[str, Any]
) -> Image:
    data = np.stack([variant.solved.arrays[part] for variant in variants])
    limits, sliders = zip(*(variant.solved.contrast[part] for variant in variants), strict=True)
    records = [plan_record(run.plan, part, warnings=list(run.warnings)) for _, run in variants]
    record = records[0] | {"labels": [variant.label for variant in variants], "slices": records}
    mark = marks.Mark(source.layer.unique_id, marks.STACK, part)
    data = np.expand_dims(data, tuple(range(1, len(place["scale"]) - source.layer.ndim)))
    contrast = Contrast(spanning(*limits), spanning(*sliders))
    title = f"{part} by {place['axis_labels'][0]}"
    return results.put_layer(viewer, source, mark, data, contrast, place, title, record)


def _caption(viewer: ViewerModel, layer: Image, labels: list[str]) -> None:
    """Write the label of the slice on screen on the canvas, for as long as the layer is there."""
    overlay = viewer.canvas.overlays.text
    before = overlay.text, overlay.visible

    def update() -> None:
        if layer in viewer.layers and viewer.dims.ndim >= layer.ndim:
            overlay.text, overlay.visible = labels[step_of(viewer, layer)], layer.visible

    def end(event: Any) -> None:
        if event.value is layer:
            viewer.dims.events.point.disconnect(update)
            viewer.layers.events.removed.disconnect(end)
            overlay.text, overlay.visible = before

    viewer.dims.events.point.connect(update)
    layer.events.visible.connect(update)
    viewer.layers.events.removed.connect(end)
    update()
