"""The panel that says which layer, level and axes are solved."""

from dataclasses import replace

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Shapes
from psygnal import Signal

from napari_elastica.files.image import ImageFile
from napari_elastica.job.layout import Index
from napari_elastica.job.plan import SHARED
from napari_elastica.viewer.decomposition.axes import Axes
from napari_elastica.viewer.decomposition.mask import as_image, with_mask
from napari_elastica.viewer.decomposition.shared_shading import SharedField
from napari_elastica.viewer.decomposition.source import Source, axis_name, depth_axes
from napari_elastica.viewer.layers.marks import source_of
from napari_elastica.viewer.panels.pieces import Form, combo, list_images, note, set_choices

THIS_PLANE, ALL_PLANES = "this plane", "all planes"
THIS_VOLUME, ALL_VOLUMES = "this volume (3-D)", "all volumes (3-D)"


class SourcePanel:
    """Follows the selected layers. While there are no ``sources``, the note says why."""

    changed = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._shown: Image | None = None
        self._selected: list[Image] = []
        self._before: list[Image] = []
        self._absence = ""
        self._loaded_volume = False
        self._own_channels: int | None = None
        """The channel axis by the shown layer's labels or file, when the list was last filled."""
        self.sources: list[Source] = []
        """In the order of their layers."""
        self.line: Layer | None = None
        """The profile's. Like the mask, it can be selected without a change of source."""
        self.layer = combo([], "The image to decompose. Select several layers to do them all.")
        self.level = combo([], "The resolution to solve at. A larger level is coarser and faster.")
        self.channels = combo(
            [], "An axis of channels, each of which gets its own scale and noise."
        )
        self.scope = combo([], "Solve plane by plane or in 3-D, and what is shown or everything.")
        self.mask = combo(
            [], "Labels or shapes on the pixels that count. The others stay as they are."
        )
        self.flat = combo([], "An image of an even specimen, or an estimate from all the planes.")
        self.dark = combo([], "An image that was taken with no light.")
        self.fields = Form()
        """The rows for a shared shading."""
        self.fields.add("Flat field", self.flat)
        self.fields.add("Dark field", self.dark)
        self._is_shared = False
        self.note = note()
        self.form = Form()
        self.form.add("Layer", self.layer)
        self.form.add("Level", self.level)
        self.form.add("Channels", self.channels)
        self.form.add("Solve", self.scope)
        self.form.add("Mask", self.mask)
        self.form.add(None, self.note)
        self.mask.changed.connect(self._mask_chosen)
        self.layer.changed.connect(self._choose)
        for box in (self.level, self.channels, self.scope, self.flat, self.dark):
            box.changed.connect(self.refresh)
        self.follow_selection()

    @property
    def source(self) -> Source | None:
        """The source that the lists and the automatic values are for."""
        return next((one for one in self.sources if one.layer is self._shown), None)

    @property
    def layers(self) -> list[Image]:
        """The chosen layers, whether or not they can be solved."""
        return [layer for layer in self._viewer.layers if layer in self._selected]

    @property
    def volume(self) -> bool:
        """Whether 3-D is chosen. While a layer offers no such choice, a loaded one is kept."""
        if THIS_VOLUME not in self.scope.choices:
            return self._loaded_volume
        return self.scope.value in (THIS_VOLUME, ALL_VOLUMES)

    @volume.setter
    def volume(self, volume: bool) -> None:
        self._loaded_volume = volume
        wanted = [scope for scope in (ALL_VOLUMES, THIS_VOLUME) if scope in self.scope.choices]
        if volume != self.volume and wanted:
            self.scope.value = wanted[0] if volume else ALL_PLANES

    @property
    def aids(self) -> list[Layer]:
        """The layers that are chosen as mask, flat field and dark field."""
        return [box.value for box in (self.mask, self.flat, self.dark) if box.value is not None]

    def mask_for_files(self) -> ImageFile | None:
        """The chosen mask as it lies over the shown layer, for other images of that shape."""
        mask = self.mask.value
        return None if mask is None else as_image(self._viewer, self._shown, mask)

    def share(self, shading: str) -> None:
        """Hear of the kind of shading."""
        if self._is_shared != (shading == SHARED):
            self._is_shared = shading == SHARED
            self.refresh()

    def index(self, source: Source) -> Index:
        """What Run solves."""
        is_one = self.scope.value in (THIS_PLANE, THIS_VOLUME)
        return source.current_unit(self._viewer) if is_one else source.layout.index({})

    def follow_selection(self) -> None:
        """Take the selected images. Selecting one of our results stands for its source."""
        viewer = self._viewer
        selected = {source_of(viewer, layer) for layer in viewer.layers.selection}
        images = [one for one in viewer.layers if one in selected and isinstance(one, Image)]
        self._absence = "Select an image layer."
        if selected and not images:
            other = next(iter(selected))
            more = ", or choose this one as Mask" if isinstance(other, Labels | Shapes) else ""
            kind = type(other).__name__
            self._absence = f"'{other.name}' is a {kind} layer. Select an image layer{more}."
            if selected <= {self.line, self.mask.value}:
                images = [one for one in self._before if one in viewer.layers]
        self._take(images)

    def list_layers(self) -> None:
        """Offer the viewer's images, and its masks if it has any."""
        list_images(self.layer, self._viewer, "", self._shown)
        list_images(self.flat, self._viewer, "estimate", self.flat.value)
        list_images(self.dark, self._viewer, "none", self.dark.value)
        masks = [one for one in self._viewer.layers if isinstance(one, Labels | Shapes)]
        named = [(one.name, one) for one in masks if one is not self.line]
        set_choices(self.mask, [("none", None), *named], self.mask.value)
        self.form.show_row(self.mask, bool(named))

    def refresh(self) -> None:
        """Read the layers and the viewer's axes again."""
        self._offer(self._shown)
        self.fields.setVisible(self._is_shared)
        self.fields.show_row(self.dark, self.flat.value is not None)
        self.sources, notes = [], []
        for layer in self.layers:
            try:
                self.sources.append(self._source_for(layer))
            except (TypeError, ValueError) as error:
                name = "" if len(self._selected) == 1 else f" on '{layer.name}'"
                notes.append(f"Cannot run{name}: {error}")
        if notes or not self.source:
            self.sources, self.note.value = [], notes[0] if notes else self._absence
        else:
            several = f"{len(self.sources)} layers. " if len(self.sources) > 1 else ""
            self.note.value = several + self.source.describe()
        self.changed.emit()

    def _source_for(self, layer: Image) -> Source:
        """The lists hold for every layer of the same shape. Others get what comes nearest."""
        level = min(self.level.value, len(layer.level_shapes) - 1)
        is_alike = self._shown is not None and layer.data.shape == self._shown.data.shape
        channels = self.channels.value if is_alike else Axes.of(layer).channel_axis
        source = Source.of(self._viewer, layer, level, self.volume, channels)
        if self._is_shared:
            layout = source.layout
            is_one_plane = layout.num_units == layout.channels and len(layout.axes) == 2
            if self.flat.value is None and is_one_plane and source.mosaic is None:
                raise ValueError("one plane is too few for an estimate; choose a Flat field")
            source = replace(source, field=SharedField(None, self.flat.value, self.dark.value))
        return with_mask(self._viewer, source, self.mask.value)

    def _mask_chosen(self) -> None:
        """The mask is likely to be selected still, from drawing it."""
        if not self._selected and self.mask.value in self._viewer.layers.selection:
            self.follow_selection()
        else:
            self.refresh()

    def _choose(self, layer: Image | None) -> None:
        self._take([] if layer is None else [layer])

    def _take(self, images: list[Image]) -> None:
        if images and images == self._selected:
            return
        self._selected, self._before = images, images or self._before
        if self._shown not in images:
            self._shown = images[0] if images else None
            self._own_channels = None
            set_choices(self.channels, [("", None)], None)
            set_choices(self.level, [("", 0)], 0)
        self.list_layers()
        self.refresh()

    def _offer(self, layer: Image | None) -> None:
        """Fill the lists for a layer, and hide those that leave no choice."""
        shapes = [] if layer is None else [tuple(shape) for shape in layer.level_shapes]
        levels = [(f"{k}: {' × '.join(map(str, shape))}", k) for k, shape in enumerate(shapes)]
        set_choices(self.level, levels or [("", 0)], self.level.value)
        long = [axis for axis, length in enumerate(shapes[0] if shapes else ()) if length > 1]
        channels: list[tuple[str, int | None]] = [("none", None)]
        if layer is not None and len(long) > 2:
            channels += [(f"axis {axis_name(layer, a)} ({shapes[0][a]})", a) for a in long]
        known = None if layer is None else Axes.of(layer)
        own = known.channel_axis if known else None
        set_choices(
            self.channels, channels, self.channels.value if own == self._own_channels else own
        )
        self._own_channels = own
        free = [axis for axis in long if axis != self.channels.value]
        depth = len(depth_axes(known, free)) - 2 if known else 0
        scopes = [ALL_PLANES, THIS_PLANE] if len(long) > 2 else [ALL_PLANES]
        scopes += [THIS_VOLUME] * (depth > 0) + [ALL_VOLUMES] * (depth > 0 and len(long) > 3)
        scope = self.scope.value
        if depth > 0 and self._loaded_volume and THIS_VOLUME not in self.scope.choices:
            scope = scopes[-1]
        set_choices(self.scope, [(one, one) for one in scopes], scope)
        for box in (self.level, self.channels, self.scope):
            self.form.show_row(box, len(box.choices) > 1)
