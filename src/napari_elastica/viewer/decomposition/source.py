"""An image layer as the input of a decomposition."""

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_elastica.blocks.mixing import Maps
from napari_elastica.files.image import DEPTH_LETTERS, TIME_LETTERS, with_bleach_axis
from napari_elastica.files.instrument import instrument_of
from napari_elastica.files.mosaic import Mosaic
from napari_elastica.files.units import in_micrometres
from napari_elastica.job.arrays import ArrayLike, as_source
from napari_elastica.job.layout import Box, Index, Layout
from napari_elastica.job.sampling import Sample, sample_channels
from napari_elastica.notes import Notes, note
from napari_elastica.pipeline.automatic import Instrument
from napari_elastica.shading import MosaicShading, Shading
from napari_elastica.viewer.decomposition.axes import Axes, is_default
from napari_elastica.viewer.decomposition.header import REOPEN
from napari_elastica.viewer.decomposition.shared_shading import SharedField
from napari_elastica.viewer.decomposition.view import corners_on_screen, to_pixels


@dataclass(frozen=True, eq=False)
class Source:
    """One level of a layer, with the roles of its axes. Workers read only the arrays."""

    layer: Image
    level: int
    pyramid: tuple[ArrayLike, ...]
    """The level that is solved, and any coarser ones."""
    layout: Layout
    downsampling: tuple[float, ...]
    """The level's pixel size in the layer's finest pixels."""
    mask: ArrayLike | None = None
    mask_layer: Layer | None = None
    """The layer that the mask was made from."""
    is_mask_inverted: bool = False
    """Whether that layer marks the pixels to leave out."""
    field: SharedField | None = None
    mosaic: Mosaic | None = None
    """The tiles that its planes were joined from."""
    tile_shadings: dict[str, Shading] = dataclasses.field(default_factory=dict)
    """Shadings of one such tile, by the fingerprint that a plan has of them."""
    is_channel: bool = False
    """Whether its layer is one channel of a composite."""
    shortens: bool = False
    """Whether its results get a short form of a long name, as the widget's do."""
    warnings: Notes = ()
    """How the layer differs from its file. They hold for each of its results."""
    instrument: Instrument | None = None
    """What took the image, by its file and its pixel size."""
    mix_maps: Maps = dataclasses.field(default_factory=dict)
    mix_mask: tuple[Layer | None, Hashable] | None = None
    """The layer that says where the mix applies, and its state when ``mix_maps`` were made."""

    @classmethod
    def of(
        cls,
        viewer: ViewerModel,
        layer: Any,
        level: int = 0,
        volume: bool = False,
        channel_axis: int | None = None,
        axes: Sequence[int] | None = None,
        spacing: Sequence[float] | None = None,
        time_axis: int | None = None,
        time: bool = False,
        bleach_axis: int | None = None,
    ) -> Self:
        """By default the displayed axes are solved over, with the layer's pixel size.

        With ``time``, the axis that is most likely a movie's becomes the time axis.
        """
        if not isinstance(layer, Image):
            raise TypeError(f"an Image layer is needed, not {type(layer).__name__}")
        levels = list(layer.data) if layer.multiscale else [layer.data]
        if not (isinstance(level, int | np.integer) and -len(levels) <= level < len(levels)):
            raise ValueError(f"level must be from 0 to {len(levels) - 1}, not {level!r}")
        level, known, rgb = int(level) % len(levels), Axes.of(layer), layer.rgb
        if rgb and known.header.is_gray and (levels[0] == levels[0][..., :1]).all():
            levels, rgb = [levels[0][..., 0]], False
        pyramid = tuple(map(as_source, levels[level:]))
        shape = tuple(pyramid[0].shape)
        downsampling = tuple((np.divide(levels[0].shape, shape)[: layer.ndim]).tolist())
        if axes is None:
            shown = _displayed_axes(viewer, layer, shape, (channel_axis, time_axis))
            if not volume:
                shown = [axis for axis in shown if bleach_axis not in (axis, axis - len(shape))]
            if time and len(shown) > 2 + volume:
                time_axis = frames_axis(known, shown[:-2])
                shown = [axis for axis in shown if axis != time_axis]
            shown = (_depth(known, shown[:-2]) if volume else []) + shown[-2:]
            if len(shown) < 2 or len(shape) - 1 in shown:
                # This refuses colours that pass for pixels.
                Layout.of(shape, rgb, channel_axis, time_axis=time_axis)
            axes = shown
        layout = Layout.of(shape, rgb, channel_axis, axes, spacing, time_axis, bleach_axis)
        if spacing is None:
            sizes = _pixel_sizes(known, layout.axes) * np.take(downsampling, layout.axes)
            roles = layout.axes, sizes.tolist(), time_axis, bleach_axis
            layout = Layout.of(shape, rgb, channel_axis, *roles)
        if bleach_axis is None:
            layout = with_bleach_axis(layout, known.letters)
        stored = known.header.image
        is_by_plane = [stored.axes[axis : axis + 1] for axis in layout.axes[-2:]] == ["Y", "X"]
        mosaic = stored.mosaic if is_by_plane and not level else None
        warnings = known.header.warnings
        if rgb and stored.axes.endswith("C"):
            alpha = ", and the fourth is left as it is" * (shape[-1] == 4)
            shown_as = "napari shows this file's channels as RGB, so they are solved together"
            warnings += (f"{shown_as}{alpha}. {REOPEN}",)
        misread = tuple(note("misread file", warning) for warning in warnings)
        source = cls(layer, level, pyramid, layout, downsampling, mosaic=mosaic, warnings=misread)
        return dataclasses.replace(source, instrument=instrument_of(known.described()))

    @property
    def data(self) -> ArrayLike:
        """The level that is solved."""
        return self.pyramid[0]

    @property
    def pixel_size(self) -> list[float] | None:
        """The µm along each axis that is solved over, if all are known."""
        known = Axes.of(self.layer)
        steps = ((known.step(axis), self.downsampling[axis]) for axis in self.layout.axes)
        return in_micrometres([(step * factor, unit) for (step, unit), factor in steps])

    def sample(self) -> list[Sample]:
        """Read what a plan is made from."""
        mask = self.mask
        shading = self.field and self.field.shading(self.data, self.layout, mask, self.mosaic)
        if isinstance(shading, MosaicShading):
            self.tile_shadings[shading.fingerprint] = shading.tile
        if self.mosaic and mask is not None:
            mask = self.mosaic.joined_mask(mask, self.layout)
        return sample_channels(self.data, self.layout, mask, shading)

    def position(self, viewer: ViewerModel) -> tuple[int, ...]:
        """The level's pixel at which the viewer's sliders stand."""
        finest = np.round(to_pixels(viewer, self.layer, viewer.dims.point))  # as napari rounds
        point = (finest + 0.5) / self.downsampling
        last = np.subtract(self.layout.shape[: self.layer.ndim], 1)
        return tuple(np.clip(np.floor(point), 0, last).astype(int).tolist())

    def current_index(self, viewer: ViewerModel) -> Index:
        """The plane or volume on screen."""
        return self.layout.index_at(self.position(viewer))

    def visible_box(self, viewer: ViewerModel) -> Box:
        """The pixels of that plane or volume that are on screen."""
        layer, position = self.layer, self.position(viewer)
        corners = to_pixels(viewer, layer, corners_on_screen(viewer))
        edges = np.clip((corners + 0.5) / self.downsampling, 0, self.layout.shape[: layer.ndim])
        first, last = np.floor(edges.min(0)), np.ceil(edges.max(0))
        shown = np.subtract(viewer.dims.displayed, viewer.dims.ndim - layer.ndim)
        box = []
        for axis, length in zip(self.layout.axes, self.layout.pixels, strict=True):
            if axis not in shown:
                box.append(slice(position[axis], position[axis] + 1))
            elif last[axis] > first[axis] and viewer.dims.ndisplay == 2:
                box.append(slice(int(first[axis]), int(last[axis])))
            else:
                box.append(slice(0, length))
        return tuple(box)

    def describe(self) -> str:
        """Which axes are solved over, for the user."""
        names = ", ".join(axis_name(self.layer, axis) for axis in self.layout.axes)
        size = " × ".join(map(str, self.layout.pixels))
        text = f"Solves axes {names}: {size}{', RGB' if self.layout.rgb else ''}"
        if self.layout.time_axis is not None:
            text += f", with frames along {axis_name(self.layer, self.layout.time_axis)}"
        return f"{text}. {' '.join(self.warnings)}" if self.warnings else text


def axis_name(layer: Image, axis: int) -> str:
    """An axis' label, or else its file's letter for it, or else its number."""
    if not is_default(label := layer.axis_labels[axis]):
        return str(label)
    known = Axes.of(layer)
    letter = known.letters[axis]
    return letter.lower() if letter != "Q" and known.header.image.axes else str(axis)


def depth_axes(known: Axes, axes: Sequence[int]) -> list[int]:
    """Those of some axes that 3-D may solve along. Positions, wavelengths and angles are not."""
    return [axis for axis in axes if known.letters[axis] in f"{DEPTH_LETTERS}TCYX"]


def frames_axis(known: Axes, axes: Sequence[int]) -> int | None:
    """Which of some axes holds a movie's frames: time, or else the first without a name."""
    found = (axis for kind in TIME_LETTERS for axis in sorted(axes) if known.letters[axis] in kind)
    return next(found, None)


def _depth(known: Axes, hidden: list[int]) -> list[int]:
    """The third axis of a volume, if there is one: the last that is spatial, or else the last."""
    spatial = [axis for axis in hidden if known.letters[axis] in "ZYX"]
    return (spatial or depth_axes(known, hidden))[-1:]


def _displayed_axes(
    viewer: ViewerModel, layer: Image, shape: tuple[int, ...], taken: Sequence[int | None]
) -> list[int]:
    """The layer's axes that could be solved over, with the displayed ones last."""
    order = [axis - (viewer.dims.ndim - layer.ndim) for axis in viewer.dims.order]
    order = [axis for axis in range(layer.ndim) if axis not in order] + order
    free = [axis for axis in order if axis not in taken and axis - len(shape) not in taken]
    return [axis for axis in free if axis >= 0 and shape[axis] > 1]


def _pixel_sizes(known: Axes, axes: Sequence[int]) -> Any:
    """The pixel size along some axes in one unit. One that does not compare counts as the last."""
    sizes = [abs(step) * unit for step, unit in map(known.step, axes)]
    last = sizes[-1]
    comparable = (size if size.is_compatible_with(last) else last for size in sizes)
    return np.array([size.m_as(last.units) for size in comparable])
