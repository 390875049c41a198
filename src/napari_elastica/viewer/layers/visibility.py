"""Which of a source's layers is seen, and where they lie in the list.

A source stays visible under its result unless it would show in it: an additive channel would count
twice, and in 3-D the two would mix by depth. Such a source is *veiled*, which is to say hidden for
just as long as one of its layers is on screen.
"""

import weakref
from collections.abc import Hashable, Sequence

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_elastica.viewer.layers import marks
from napari_elastica.viewer.layers.look import is_see_through
from napari_elastica.viewer.layers.slices import is_on_screen

_veiled: set[Hashable] = set()
# Sources that the user turned on again while they were veiled.
_insisted: set[Hashable] = set()
_lifted: weakref.WeakSet[ViewerModel] = weakref.WeakSet()
_watched: weakref.WeakSet[ViewerModel] = weakref.WeakSet()


def show_only(viewer: ViewerModel, source: Image, shown: Image | None) -> None:
    """Of all that was made from a source, show one layer. None shows the source."""
    _insisted.discard(source.unique_id)
    with marks.changing(viewer):
        for layer in marks.made_from(viewer, source):
            set_visible(layer, layer is shown)
        if shown is None:
            _veiled.discard(source.unique_id)
            set_visible(source, True)
    update_veils(viewer)


def set_visible(layer: Layer, visible: bool) -> None:
    """Show or hide a layer. napari would slice and arrange all again even for no change."""
    if layer.visible != visible:
        layer.visible = visible


def uncover(viewer: ViewerModel, sources: Sequence[Image], role: str) -> None:
    """Move the sources' layers in a role above the images that would hide them, and no higher.

    So they hide no other channel, and no labels or shapes. Among themselves they keep the order
    of their sources.
    """
    layers = viewer.layers
    sources = [layer for layer in layers if layer in sources]
    for number, source in enumerate(sources):
        block = marks.made_from(viewer, source, role)
        owners = {layer: marks.source_of(viewer, layer) for layer in layers}
        seen = [one for one in layers if one.visible or one.unique_id in _veiled]
        others = [one for one in seen if owners[one] is not source]
        under = [
            layers.index(one)
            for one in others
            if owners[one] in sources[:number]
            or (owners[one] not in sources and isinstance(one, Image) and not is_see_through(one))
        ]
        floor = max([layers.index(source), *under])
        ceiling = min([i for i in map(layers.index, others) if i > floor], default=len(layers))
        if not all(floor < layers.index(layer) < ceiling for layer in block):
            with marks.changing(viewer):
                layers.move_multiple(list(map(layers.index, block)), floor + 1)


def would_mix(viewer: ViewerModel, source: Image) -> bool:
    """Whether a source would show in one of its layers that is on screen."""
    mixes = is_see_through(source) or viewer.dims.ndisplay == 3
    return mixes and any(map(is_on_screen, marks.made_from(viewer, source)))


def watch(viewer: ViewerModel, layer: Image) -> None:
    """Keep the veils right, whatever happens to this layer of ours."""
    reference = weakref.ref(viewer)

    def update() -> None:
        if (alive := reference()) is not None:
            update_veils(alive)

    events = [layer.events.visible, layer.events.set_data]
    if viewer not in _watched:
        _watched.add(viewer)
        events += [viewer.layers.events.removed, viewer.canvas.grid.events.enabled]
    for event in events:
        event.connect(update, position="last")


def lift_veils(viewer: ViewerModel, lifted: bool) -> None:
    """Let all sources be seen beside their layers, or end that."""
    (_lifted.add if lifted else _lifted.discard)(viewer)
    update_veils(viewer)


def update_veils(viewer: ViewerModel) -> None:
    """Hide the sources that would mix, and show those again that no longer would."""
    if marks.is_changing():
        return
    is_lifted = viewer in _lifted or viewer.canvas.grid.enabled
    with marks.changing(viewer):
        for source in [layer for layer in viewer.layers if isinstance(layer, Image)]:
            own, hide = source.unique_id, not is_lifted and would_mix(viewer, source)
            if own in _veiled and source.visible:
                _veiled.discard(own)
                _insisted.add(own)
            elif own in _veiled and not hide:
                _veiled.discard(own)
                source.visible = True
            elif hide and source.visible and own not in _insisted:
                _veiled.add(own)
                source.visible = False
