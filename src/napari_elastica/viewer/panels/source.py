"""The panel that says which layer, level and axes are solved."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

from magicgui.widgets import CheckBox
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Shapes
from psygnal import Signal

from napari_elastica.files.image import ImageFile
from napari_elastica.flatfield.gain_and_offset import LEAST_FIELDS
from napari_elastica.job.layout import Index
from napari_elastica.viewer.decomposition.axes import Axes
from napari_elastica.viewer.decomposition.mask import as_image, with_mask
from napari_elastica.viewer.decomposition.shared_shading import SharedField
from napari_elastica.viewer.decomposition.source import Source, axis_name, depth_axes, frames_axis
from napari_elastica.viewer.layers.look import is_channel
from napari_elastica.viewer.layers.marks import source_of
from napari_elastica.viewer.panels import scopes
from napari_elastica.viewer.panels.pieces import Form, combo, list_images, note, row, set_choices
from napari_elastica.viewer.panels.scopes import ALL_PLANES, MOVIE, SCOPES, THIS_VOLUME, Scope


class _Choices(NamedTuple):
    """How the lists stood for a layer."""

    level: int = 0
    channels: int | None = None
    own_channels: int | None = None
    scope: str = ALL_PLANES


class SourcePanel:
    """Follows the selected layers. While there are no ``sources``, the note says why."""

    needs_folder = False
    """Whether a shared shading is asked for, and a layer has too few fields to estimate it."""

    changed = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self.shown: Image | None = None
        """The layer that is named under Layer."""
        self._selected: list[Image] = []
        self._before: list[Image] = []
        self._absence = ""
        self._last_shown: Image | None = None
        self._choices: dict[Hashable, _Choices] = {}
        self._wanted = Scope()
        """What a task or a settings file asks for, wherever a layer allows it."""
        self._own_channels: int | None = None
        """The channel axis by the shown layer's labels or file, when the list was last filled."""
        self.sources: list[Source] = []
        """In the order of their layers."""
        self.line: Layer | None = None
        """The profile's. Like the mask, it can be selected without a change of source."""
        self.mix_mask: Layer | None = None
        """The same holds for the layer that says where the mix applies."""
        self.found: list[Layer] = []
        """So can the layers of objects and spots."""
        self.layer = combo([], "The image to decompose. Select several layers to do them all.")
        self.level = combo([], "The resolution to solve at. A larger level is coarser and faster.")
        self.channels = combo(
            [], "An axis of channels, each of which gets its own scale and noise."
        )
        self.scope = combo(
            [], "Solve plane by plane, as a movie or in 3-D, and what is shown or all."
        )
        self.mask = combo(
            [], "Labels or shapes on the pixels that count. The others stay as they are."
        )
        self.invert = CheckBox(
            text="Invert", tooltip="The mask marks what to leave out, and all else counts."
        )
        self._mask_row = row(self.mask, self.invert)
        self._mask_row.tooltip = self.mask.tooltip
        self.flat = combo([], "An image of an even specimen, or an estimate from all the planes.")
        self.dark = combo([], "An image that was taken in the dark.")
        self.fields = Form(aligned=True)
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
        self.form.add("Mask", self._mask_row)
        self.form.add(None, self.note)
        self.mask.changed.connect(self._mask_chosen)
        self.layer.changed.connect(self.layer_chosen)
        self.scope.changed.connect(self._scope_chosen)
        for box in (self.level, self.channels, self.invert, self.flat, self.dark):
            box.changed.connect(self.refresh)
        self.follow_selection()

    @property
    def source(self) -> Source | None:
        """The source that the lists and the automatic values are for."""
        return next((source for source in self.sources if source.layer is self.shown), None)

    @property
    def layers(self) -> list[Image]:
        """The chosen layers, whether or not they can be solved."""
        return [layer for layer in self._viewer.layers if layer in self._selected]

    @property
    def volume(self) -> bool:
        """Whether 3-D is chosen. While a layer offers no such choice, a loaded one is kept."""
        return (self._scope if THIS_VOLUME in self.scope.choices else self._wanted).volume

    @property
    def time(self) -> bool:
        """Whether neighbouring frames are used. A task's or a file's wish is kept likewise."""
        return (self._scope if MOVIE in self.scope.choices else self._wanted).time

    @property
    def _scope(self) -> Scope:
        return SCOPES[self.scope.value or ALL_PLANES]

    def ask_for(self, volume: bool, time: bool) -> None:
        """Choose 3-D and neighbouring frames, for this layer and for the next ones."""
        self._wanted = Scope(volume, time)
        self._choose_scope(self._wanted)

    def use_time(self, time: bool) -> None:
        """Use neighbouring frames, or end that. 3-D stays if the layer allows both."""
        volume = self.volume and (not time or scopes.MOVIE_OF_VOLUMES in self.scope.choices)
        self._wanted = Scope(self._wanted.volume and volume, time)
        self._choose_scope(Scope(volume, time))

    def reset(self) -> None:
        """Forget all that was chosen but the layers."""
        self._choices.clear()
        self._wanted = Scope()
        self._restore(_Choices())
        for box in (self.mask, self.flat, self.dark):
            with box.changed.blocked():
                box.value = None
        self.invert.value = False
        self.refresh()

    @property
    def aids(self) -> list[Layer]:
        """The layers that are chosen as mask, flat field and dark field."""
        return [box.value for box in (self.mask, self.flat, self.dark) if box.value is not None]

    def mask_for_files(self) -> ImageFile | None:
        """The chosen mask as it lies over the shown layer, for other images of that shape."""
        mask, invert = self.mask.value, self.invert.value
        return None if mask is None else as_image(self._viewer, self.shown, mask, invert)

    def follow_settings(self, is_shared: bool) -> None:
        """Follow whether the planes share their shading."""
        if self._is_shared != is_shared:
            self._is_shared = is_shared
            self.refresh()

    def layer_chosen(self, layer: Image | None) -> None:
        """Take one layer, whatever is selected."""
        self._take([] if layer is None else [layer])

    def index(self, source: Source) -> Index:
        """What Run solves."""
        is_one = self._scope.is_one
        return source.current_index(self._viewer) if is_one else source.layout.index({})

    def follow_selection(self) -> None:
        """Take the selected images. Selecting one of our results stands for its source."""
        viewer = self._viewer
        selected = {source_of(viewer, layer) for layer in viewer.layers.selection}
        images = [im for im in viewer.layers if im in selected and isinstance(im, Image)]
        self._absence = "Select an image layer."
        if selected and not images:
            other = next(iter(selected))
            more = ", or choose this one as Mask" if isinstance(other, Labels | Shapes) else ""
            kind = type(other).__name__
            self._absence = f"'{other.name}' is a {kind} layer. Select an image layer{more}."
            if selected <= {self.line, self.mask.value, self.mix_mask, *self.found}:
                images = [layer for layer in self._before if layer in viewer.layers]
        self._take(images)

    def list_layers(self) -> None:
        """Offer the viewer's images, and its masks if it has any."""
        list_images(self.layer, self._viewer, "", self.shown)
        list_images(self.flat, self._viewer, "estimate", self.flat.value)
        list_images(self.dark, self._viewer, "none", self.dark.value)
        masks = [layer for layer in self._viewer.layers if isinstance(layer, Labels | Shapes)]
        named = [(layer.name, layer) for layer in masks if layer is not self.line]
        set_choices(self.mask, [("none", None), *named], self.mask.value)
        self.form.show_row(self._mask_row, bool(named))

    def refresh(self) -> None:
        """Read the layers and the viewer's axes again."""
        self._offer(self.shown)
        self.fields.setVisible(self._is_shared)
        self.fields.show_row(self.dark, self.flat.value is not None)
        self.sources, notes, self.needs_folder = [], [], False
        for layer in self.layers:
            try:
                self.sources.append(self._source_for(layer))
            except (TypeError, ValueError) as error:
                name = "" if len(self._selected) == 1 else f" on '{layer.name}'"
                notes.append(str(error) if self.needs_folder else f"Cannot run{name}: {error}")
        if notes or not self.source:
            self.sources, self.note.value = [], notes[0] if notes else self._absence
        else:
            several = f"{len(self.sources)} layers. " if len(self.sources) > 1 else ""
            self.note.value = several + self.source.describe()
        self.changed.emit()

    def _source_for(self, layer: Image) -> Source:
        """The lists hold for every layer of the same shape. Others get what comes nearest."""
        level = min(self.level.value, len(layer.level_shapes) - 1)
        is_alike = self.shown is not None and layer.data.shape == self.shown.data.shape
        channels = self.channels.value if is_alike else Axes.of(layer).channel_axis
        source = Source.of(self._viewer, layer, level, self.volume, channels, time=self.time)
        source = replace(source, is_channel=is_channel(self._viewer, layer), shortens=True)
        if self._is_shared:
            layout = source.layout
            are_few = layout.by_planes().num_solves < LEAST_FIELDS * layout.channels
            if self.flat.value is None and are_few and source.mosaic is None:
                self.needs_folder = True
                raise ValueError(
                    "A shading needs many fields. Run a folder, or choose a Flat field."
                )
            source = replace(source, field=SharedField(None, self.flat.value, self.dark.value))
        return with_mask(self._viewer, source, self.mask.value, self.invert.value)

    def _mask_chosen(self) -> None:
        """The mask is likely to be selected still, from drawing it."""
        if not self._selected and self.mask.value in self._viewer.layers.selection:
            self.follow_selection()
        else:
            self.refresh()

    def _scope_chosen(self) -> None:
        """The user's own choice ends the wish of a task or a file."""
        self._wanted = Scope(self._wanted.volume and self.volume, self._wanted.time and self.time)
        self.refresh()

    def _choose_scope(self, wanted: Scope) -> None:
        if wanted[:2] != self._scope[:2]:
            with self.scope.changed.blocked():
                self.scope.value = scopes.nearest_scope(list(map(str, self.scope.choices)), wanted)
        self.refresh()

    def _restore(self, choices: _Choices) -> None:
        """Put values into the lists, which keep them when they are filled."""
        self._own_channels = choices.own_channels
        boxes = self.level, self.channels, self.scope
        for box, value in zip(boxes, (choices.level, choices.channels, choices.scope), strict=True):
            set_choices(box, [("", value)], value)

    def _take(self, images: list[Image]) -> None:
        if images and images == self._selected:
            return
        self._selected, self._before = images, images or self._before
        if self.shown not in images:
            # napari empties the selection for a moment whenever another layer is clicked.
            if self.shown is not None:
                self._last_shown = self.shown
                chosen = self.level.value, self.channels.value, self._own_channels, self.scope.value
                self._choices[self.shown.unique_id] = _Choices(*chosen)
            first = next(iter(images), None)
            self.shown = self._last_shown if self._last_shown in images else first
            self._restore(self._choices.get(self.shown and self.shown.unique_id, _Choices()))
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
        labelled = known.channel_axis if known else None
        chosen = self.channels.value if labelled == self._own_channels else labelled
        set_choices(self.channels, channels, chosen)
        self._own_channels = labelled
        free = [axis for axis in long if axis != self.channels.value]
        depth = len(depth_axes(known, free)) - 2 if known else 0
        is_movie = known is not None and frames_axis(known, free[:-2]) is not None
        entries = scopes.scopes_for(len(long), depth, is_movie)
        scope, wanted = self.scope.value, self._wanted
        if wanted.volume > self._scope.volume or wanted.time > self._scope.time:
            nearest = scopes.nearest_scope(entries, wanted)
            scope = scope if SCOPES[nearest][:2] == self._scope[:2] else nearest
        set_choices(self.scope, [(entry, entry) for entry in entries], scope)
        for box in (self.level, self.channels, self.scope):
            self.form.show_row(box, len(box.choices) > 1)
