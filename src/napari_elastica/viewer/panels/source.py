"""The panel that says which layer, level and axes are solved."""

from napari.components import ViewerModel
from napari.layers import Image
from psygnal import Signal

from napari_elastica.job.layout import Index
from napari_elastica.viewer.decomposition.source import Source, axis_name
from napari_elastica.viewer.layers.marks import mark_of
from napari_elastica.viewer.panels.pieces import Form, combo, list_images, note, set_choices

THIS_PLANE, ALL_PLANES = "this plane", "all planes"
THIS_VOLUME, ALL_VOLUMES = "this volume (3-D)", "all volumes (3-D)"
_CHANNEL_LABELS = ("c", "ch", "channel", "channels")


class SourcePanel:
    """Follows the selected layer. ``source`` is None while the note says why nothing can run."""

    changed = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._shown: Image | None = None
        self._absence = ""
        self._loaded_volume = False
        self.source: Source | None = None
        self.layer = combo([], "The image to decompose. It follows the selected layer.")
        self.level = combo([], "The resolution to solve at. A larger level is coarser and faster.")
        self.channels = combo(
            [], "An axis of channels, each of which gets its own scale and noise."
        )
        self.scope = combo([], "Solve plane by plane or in 3-D, and what is shown or everything.")
        self.note = note()
        self.form = Form()
        self.form.add("Layer", self.layer)
        self.form.add("Level", self.level)
        self.form.add("Channels", self.channels)
        self.form.add("Solve", self.scope)
        self.form.add(None, self.note)
        self.layer.changed.connect(self._take)
        for box in (self.level, self.channels, self.scope):
            box.changed.connect(self.refresh)
        self.follow_selection()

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

    def index(self, source: Source) -> Index:
        """What Run solves."""
        is_one = self.scope.value in (THIS_PLANE, THIS_VOLUME)
        return source.current_unit(self._viewer) if is_one else source.layout.index({})

    def follow_selection(self) -> None:
        """Take the selected image. Selecting one of our results stands for its source."""
        layers = self._viewer.layers
        active = layers.selection.active
        if active is not None and (mark := mark_of(active)):
            active = next((one for one in layers if one.unique_id == mark.source), active)
        if active is None and len(layers.selection) > 1 and self._shown in layers:
            active = self._shown
        self._absence = "Select an image layer."
        if active is not None and not isinstance(active, Image):
            self._absence = f"'{active.name}' is a {type(active).__name__} layer. {self._absence}"
            active = None
        self._take(active)

    def list_layers(self) -> None:
        """Offer the viewer's images."""
        list_images(self.layer, self._viewer, "", self._shown)

    def refresh(self) -> None:
        """Read the layer and the viewer's axes again."""
        layer, self.source = self._shown, None
        self._offer(layer)
        if layer is None:
            self.note.value = self._absence
        else:
            try:
                options = self.level.value, self.volume, self.channels.value
                self.source = Source.of(self._viewer, layer, *options)
                self.note.value = self.source.describe()
            except (TypeError, ValueError) as error:
                self.note.value = f"Cannot run: {error}"
        self.changed.emit()

    def _take(self, layer: Image | None) -> None:
        if layer is not None and layer is self._shown:
            return
        self._shown = layer
        self.list_layers()
        labels = [str(label).lower() for label in layer.axis_labels] if layer else []
        channel = next((a for a, label in enumerate(labels) if label in _CHANNEL_LABELS), None)
        set_choices(self.channels, [("", channel)], channel)
        set_choices(self.level, [("", 0)], 0)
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
        set_choices(self.channels, channels, self.channels.value)
        depth = len(long) - (self.channels.value is not None) - 2
        scopes = [ALL_PLANES, THIS_PLANE] if len(long) > 2 else [ALL_PLANES]
        scopes += [THIS_VOLUME] * (depth > 0) + [ALL_VOLUMES] * (depth > 0 and len(long) > 3)
        scope = self.scope.value
        if depth > 0 and self._loaded_volume and THIS_VOLUME not in self.scope.choices:
            scope = scopes[-1]
        set_choices(self.scope, [(one, one) for one in scopes], scope)
        for box in (self.level, self.channels, self.scope):
            self.form.show_row(box, len(box.choices) > 1)
