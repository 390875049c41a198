"""Solve the planes of lazy results as they come on screen, so that the window never waits."""

import weakref
from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
from napari.layers import Image, Layer
from numpy.typing import NDArray
from psygnal import Signal

from napari_elastica.blocks.computing import compute_here
from napari_elastica.display import spanning, widened
from napari_elastica.files.settings import RECORD_KEY
from napari_elastica.job import memory
from napari_elastica.job.machine import count_workers
from napari_elastica.viewer.layers.slices import Request, Slice, defer, pixels_of, show_loading
from napari_elastica.viewer.workers.lane import Lane, Ticket


class _Passed(Exception):
    """The user has moved on from the slice under way."""


class _Fetched(NamedTuple):
    plane: Hashable
    key: Hashable
    found: Slice


class PlaneSolver:
    """Fetches one slice at a time, and always the one that a layer asked for last.

    Until a plane is there its layer shows nothing, which leaves the source to be seen.
    """

    changed = Signal()
    failed = Signal(object)

    def __init__(self) -> None:
        self.lane = Lane(self._fail)
        self.share = 0.0
        """How much of the slice under way is done."""
        self._wanted: dict[Image, Request] = {}
        self._fetched: weakref.WeakKeyDictionary[Image, _Fetched] = weakref.WeakKeyDictionary()

    def adopt(self, layer: Layer) -> None:
        """Take over the slicing of a layer, if it holds a result."""
        if isinstance(layer, Image) and RECORD_KEY in layer.metadata:
            defer(layer, partial(self._answer, layer))
            layer.events.visible.connect(self._on_visible)

    def forget(self, layer: Layer) -> None:
        """Fetch nothing more for a layer, until it asks again."""
        if self._wanted.pop(layer, None):
            show_loading(layer, False)

    def cancel(self) -> None:
        """Stop. The layers show nothing until they are asked for another slice."""
        self.lane.cancel()
        for layer in list(self._wanted):
            self.forget(layer)
        self.changed.emit()

    def _on_visible(self, event: Any) -> None:
        if not event.source.visible:
            self.forget(event.source)

    def _answer(self, layer: Image, request: Request) -> Slice | None:
        last = self._fetched.get(layer)
        if last and last.key == request.key:
            self.forget(layer)
            return last.found
        if layer not in self._wanted or self._wanted[layer].key != request.key:
            self._wanted[layer] = request
            show_loading(layer, True)
            self._go_on()
        # While a pyramid is panned or zoomed, the last piece of the same plane still holds.
        return last.found if last and last.plane == request.plane else None

    def _go_on(self) -> None:
        if self._wanted and not self.lane.is_busy:
            layer, request = next(iter(self._wanted.items()))
            self.share = 0.0
            fetch = partial(self._fetch, layer, request)
            self.lane.start(fetch, partial(self._show, layer, request))
        self.changed.emit()

    def _fetch(self, layer: Image, request: Request, ticket: Ticket) -> Slice | None:
        def report(share: float) -> None:
            ticket.check()
            if self._wanted.get(layer) is not request:
                raise _Passed
            if share > self.share + 0.05:
                self.share = share
                ticket.post(self.changed.emit)

        def compute(array: da.Array) -> NDArray[Any]:
            if 2 * array.nbytes > memory.available_bytes():
                raise MemoryError(f"showing this needs {array.nbytes / 1e9:.1f} GB; go back to 2-D")
            return compute_here(count_workers(None), [array], report)[0]

        try:
            return request.fetch(compute)
        except _Passed:
            return None

    def _show(self, layer: Image, request: Request, found: Slice | None) -> None:
        if found is not None and self._wanted.get(layer) is request:
            self._fetched[layer] = _Fetched(request.plane, request.key, found)
            self.forget(layer)
            wider = widened(pixels_of(found), layer.contrast_limits_range)
            if wider != spanning(layer.contrast_limits_range):
                layer.contrast_limits_range = wider
            layer.refresh(extent=False)
        self._go_on()

    def _fail(self, error: Exception) -> None:
        self.cancel()
        self.failed.emit(error)
