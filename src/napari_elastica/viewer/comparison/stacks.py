"""Variants of one result, as a stack with a slider and a caption."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_elastica.files.settings import RECORD_KEY, make_record
from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.plan import Settings
from napari_elastica.parameters import WEIGHT_OF, Parameters
from napari_elastica.viewer.comparison.scores import scores
from napari_elastica.viewer.decomposition.solved import Solved
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.layers import marks, results
from napari_elastica.viewer.layers.geometry import geometry, with_leading_axes


class Variant(NamedTuple):
    """One slice of a stack."""

    label: str
    solved: Solved


def sweep_settings(settings: Settings, chosen: Parameters, name: str) -> dict[str, Settings]:
    """Seven settings around the value of one control that is in effect, by their labels."""
    middle = getattr(chosen, name) or chosen.noise_floor or 1.0
    ratio = 3 if name == "roundness" else 2**0.5
    overruled: dict[str, Any] = {WEIGHT_OF[name]: None} if name in WEIGHT_OF else {}
    values = (float(f"{middle * ratio**step:.3g}") for step in range(-3, 4))
    return {
        f"{name} {value:g}": replace(
            settings, parameters=replace(settings.parameters, **{**overruled, name: value})
        )
        for value in values
    }


def describe_variant(title: str, solved: Solved, truth: ArrayLike | None) -> Variant:
    """Label a result with its time and, at full resolution, its scores."""
    label = f"{title}: {solved.seconds:.2f} s"
    if truth is not None and max(solved.factors) == 1:
        label += (
            f", {scores(solved.plan.layout, solved.arrays['reconstructed'], truth[solved.index])}"
        )
    return Variant(label, solved)


def show_stack(
    viewer: ViewerModel, source: Source, variants: Sequence[Variant], part: str, axis: str
) -> Image:
    """Add variants as one layer with a slider of its own, in place of the source's last stack."""
    marks.remove_layers(viewer, source.layer, marks.STACK)
    first = variants[0].solved
    count = 1 + viewer.dims.ndim - source.layer.ndim
    data = np.stack([variant.solved.arrays[part] for variant in variants])
    lows, highs = zip(*(variant.solved.limits[part] for variant in variants), strict=True)
    layer = results.put_layer(
        viewer,
        source,
        marks.Mark(source.layer.unique_id, marks.STACK, part),
        np.expand_dims(data, tuple(range(1, count))),
        (min(lows), max(highs)),
        with_leading_axes(viewer, geometry(source, first.index, first.factors), axis),
        f"{part} by {axis}",
    )
    plans = [variant.solved.plan for variant in variants]
    layer.metadata[RECORD_KEY] = make_record(
        first.plan.settings,
        first.plan.parameters,
        part,
        labels=[variant.label for variant in variants],
        slices=[make_record(plan.settings, plan.parameters, part) for plan in plans],
    )
    _caption(viewer, layer, [variant.label for variant in variants])
    return layer


def _caption(viewer: ViewerModel, layer: Image, labels: list[str]) -> None:
    """Write the label of the slice on screen on the canvas, for as long as the layer is there."""
    overlay = viewer.canvas.overlays.text
    before = overlay.text, overlay.visible

    def update() -> None:
        if layer in viewer.layers and viewer.dims.ndim >= layer.ndim:
            step = round(float(layer.world_to_data(viewer.dims.point)[0]))
            overlay.text = labels[min(max(step, 0), len(labels) - 1)]
            overlay.visible = layer.visible

    def end(event: Any) -> None:
        if event.value is layer:
            viewer.dims.events.point.disconnect(update)
            viewer.layers.events.removed.disconnect(end)
            overlay.text, overlay.visible = before

    viewer.dims.events.point.connect(update)
    layer.events.visible.connect(update)
    viewer.layers.events.removed.connect(end)
    update()
