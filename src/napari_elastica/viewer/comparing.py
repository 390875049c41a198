"""Compare results: in a grid, against a reference, and as a stack of variants."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from skimage.metrics import structural_similarity

from napari_elastica.files.settings import RECORD_KEY, make_record
from napari_elastica.job.arrays import ArrayLike, as_floats, load
from napari_elastica.job.layout import Layout
from napari_elastica.job.plan import Settings
from napari_elastica.parameters import WEIGHT_OF, Parameters
from napari_elastica.viewer import layers
from napari_elastica.viewer.geometry import geometry, with_leading_axes
from napari_elastica.viewer.solving import Solved
from napari_elastica.viewer.source import Source


class Grid:
    """Shows some layers side by side, and puts the viewer back as it was."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._before: list[tuple[Layer, bool, bool]] = []
        self._was_enabled = False

    @property
    def is_on(self) -> bool:
        """Whether there is something to go back to."""
        return bool(self._before)

    def enter(self, shown: Sequence[Layer]) -> None:
        """Show these alone, each with its name."""
        viewer = self._viewer
        if not self.is_on:
            self._was_enabled = viewer.canvas.grid.enabled
        known = [layer for layer, *_ in self._before]
        for layer in viewer.layers:
            if layer not in known:
                self._before.append((layer, layer.visible, layer.name_overlay.visible))
            layer.visible = layer.name_overlay.visible = layer in shown
        viewer.canvas.grid.enabled = True
        viewer.fit_to_view()

    def leave(self) -> None:
        """Go back."""
        self._viewer.canvas.grid.enabled = self._was_enabled
        for layer, visible, named in self._before:
            layer.visible, layer.name_overlay.visible = visible, named
        self._before = []
        self._viewer.fit_to_view()


def reference_data(reference: Image, source: Source) -> ArrayLike:
    """The level of a reference layer that has the source's shape."""
    for level in reference.data if reference.multiscale else [reference.data]:
        if tuple(level.shape) == source.layout.shape:
            return level
    raise ValueError(f"the reference '{reference.name}' needs the shape {source.layout.shape}")


def scores(layout: Layout, found: ArrayLike, truth: ArrayLike) -> str:
    """PSNR and SSIM of a unit. The peak is 255 for 8 bits, 1 within [0, 1], or else the range."""
    a, b = (as_floats(layout.view(load(array)), np.float64) for array in (found, truth))
    known = np.isfinite(a + b)
    if not known.any():
        return "no pixel to compare"
    low, high = b[known].min(), b[known].max()
    peak = 255 if truth.dtype == np.uint8 else 1 if low >= 0 and high <= 1 else high - low or 1
    with np.errstate(divide="ignore"):
        text = f"PSNR {10 * np.log10(peak**2 / np.mean((a - b)[known] ** 2)):.2f} dB"
    if min(a.shape[1:]) < 7:
        return text
    filled = (np.where(known, array, low) for array in (a, b))
    _, local = structural_similarity(*filled, data_range=peak, channel_axis=0, full=True)
    inner = (slice(None), *[slice(3, -3)] * (a.ndim - 1))
    counted = local[inner][known[inner]]
    return f"{text}, SSIM {counted.mean():.3f}" if counted.size else text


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
            settings, parameters=replace(settings.parameters, **overruled | {name: value})
        )
        for value in values
    }


def describe_variant(title: str, solved: Solved, truth: ArrayLike | None) -> Variant:
    """Label a result with its time and, at full resolution, its scores."""
    label = f"{title}: {solved.seconds:.2f} s"
    if truth is not None and max(solved.factors) == 1:
        label += f", {scores(solved.plan.layout, solved.arrays['reconstructed'], truth[solved.index])}"
    return Variant(label, solved)


def show_stack(
    viewer: ViewerModel, source: Source, variants: Sequence[Variant], part: str, axis: str
) -> Image:
    """Add variants as one layer with a slider of its own, in place of the source's last stack."""
    layers.remove_layers(viewer, source.layer, layers.STACK)
    first = variants[0].solved
    count = 1 + viewer.dims.ndim - source.layer.ndim
    data = np.stack([variant.solved.arrays[part] for variant in variants])
    lows, highs = zip(*(variant.solved.limits[part] for variant in variants), strict=True)
    layer = layers.put_layer(
        viewer,
        source,
        layers.Mark(source.layer.unique_id, layers.STACK, part),
        np.expand_dims(data, tuple(range(1, count))),
        (min(lows), max(highs)),
        with_leading_axes(geometry(source, first.index, first.factors), count, axis),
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
