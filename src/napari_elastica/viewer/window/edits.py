"""Tell whether a layer was edited since some moment, whichever layers are selected."""

import zlib
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from functools import wraps
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np
from napari.layers import Labels, Layer
from napari.utils.events import Event
from psygnal import Signal

_REPLAYED = "elastica_replayed"
_EDITS = ("data", "paint", _REPLAYED)
_MOVES = ("scale", "translate", "rotate", "shear", "affine")
CHANGES = (*_EDITS, *_MOVES)
"""The events by which a layer tells of other pixels or shapes, or of another place."""
_FOLLOWED = (*CHANGES, "set_data", "reload")

# An array that is changed in place sends no event. Up to this size it is quickly summed instead.
_MAX_SUMMED_BYTES = 2**24


class Version(NamedTuple):
    """A layer's state at some moment. Its fields are only good for comparing."""

    content: Hashable
    place: Hashable


class Edits:
    """Follows each layer from the first time that its version is asked for."""

    changed = Signal()
    """One of those layers may have a new version."""

    def __init__(self) -> None:
        self._counts = Counter[Hashable]()
        self._layers = WeakSet[Layer]()

    def version(self, layer: Layer) -> Version:
        """A layer's state now."""
        if layer not in self._layers:
            self._layers.add(layer)
            for emitter in emitters(layer, _FOLLOWED):
                emitter.connect(self._on_event)
        moves = (getattr(layer, name) for name in _MOVES)
        place = tuple(np.asarray(getattr(move, "affine_matrix", move)).tobytes() for move in moves)
        return Version((self._counts[layer.unique_id], _checksum(layer.data)), place)

    def close(self) -> None:
        """Let go of the layers."""
        while self._layers:
            for emitter in emitters(self._layers.pop(), _FOLLOWED):
                emitter.disconnect(self._on_event)

    def _on_event(self, event: Any) -> None:
        self._counts[event.source.unique_id] += event.type in _EDITS
        self.changed.emit()


def emitters(layer: Layer, names: tuple[str, ...]) -> Iterator[Any]:
    """Those of some events that a layer has. Labels get one for undo and redo, which have none."""
    if isinstance(layer, Labels) and not hasattr(layer.events, _REPLAYED):
        layer.events.add(**{_REPLAYED: Event})
        for name in ("undo", "redo"):
            setattr(layer, name, _followed_by(getattr(layer, name), layer.events[_REPLAYED]))
    return (layer.events[name] for name in names if hasattr(layer.events, name))


def _followed_by(method: Callable[[], None], emit: Callable[[], object]) -> Callable[[], None]:
    @wraps(method)
    def call() -> None:
        method()
        emit()

    return call


def _checksum(data: Any) -> int | None:
    if type(data) is not np.ndarray or data.nbytes > _MAX_SUMMED_BYTES:
        return None
    return zlib.crc32(data.tobytes("A"))
