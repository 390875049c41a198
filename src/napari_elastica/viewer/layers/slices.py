"""What a layer has on screen, and a way to fetch that off the GUI thread.

napari 0.9 has no public interface for either, so every use of its slicing state is here. Its own
asynchronous slicing is a setting for all layers, and cannot be cancelled.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image
from napari.settings import get_settings
from numpy.typing import NDArray

Compute = Callable[[da.Array], NDArray[Any]]


def is_on_screen(layer: Image) -> bool:
    """Whether a layer is visible and has pixels where the sliders stand."""
    return bool(layer.visible and not layer._slice.empty)


def small_view(layer: Image) -> NDArray[Any] | None:
    """The pixels that a layer's thumbnail is made from, if it has any."""
    return None if layer._slice.empty else np.asarray(layer._slice.thumbnail.raw)


def show_loading(layer: Image, is_loading: bool) -> None:
    """Start or stop the spinner in the layer list."""
    layer._slicing_state._set_loaded(not is_loading)


Slice = Any
"""napari's response to a request."""


def pixels_of(found: Slice) -> NDArray[Any]:
    """What a slice shows."""
    return np.asarray(found.image.raw)


@dataclass(frozen=True)
class Request:
    """A request from napari for a slice of a lazy layer."""

    request: Any

    @property
    def plane(self) -> Hashable:
        """Equal for requests of the same plane or volume of the same data."""
        wish = self.request
        place = np.nan_to_num(wish.data_slice.as_array()).round(6).tobytes()
        data = wish.data_at_thumbnail_level.name
        return data, tuple(wish.slice_input.displayed), place, wish.projection_mode

    @property
    def key(self) -> Hashable:
        """Equal for requests of the same pixels."""
        wish = self.request
        return self.plane, wish.multiscale and (wish.data_level, wish.corner_pixels.tobytes())

    def fetch(self, compute: Compute) -> Slice:
        """Get the pixels. Any thread may call this."""
        names = "data_at_data_level", "data_at_thumbnail_level"
        computed = {name: _Computed(getattr(self.request, name), compute) for name in names}
        return replace(self.request, **computed)()


def defer(layer: Image, answer: Callable[[Request], Slice | None]) -> None:
    """From now on, ask ``answer`` for the layer's lazy slices. None shows nothing for the time."""
    state = layer._slicing_state
    make, empty = type(state)._slice_request_class, type(state._slice).make_empty

    def respond(wish: Any) -> Any:
        asked, found = wish.slice_input, answer(Request(wish))
        possible = replace(asked, ndisplay=min(asked.ndisplay, asked.ndim))
        nothing = empty(slice_input=possible, rgb=wish.rgb, dtype=wish.dtype)
        return replace(found or nothing, slice_input=asked)

    def request(**fields: Any) -> Any:
        wish = make(**fields)
        if get_settings().experimental.async_ or not isinstance(wish.data_at_data_level, da.Array):
            return wish
        if not isinstance(wish.data_at_thumbnail_level, da.Array):  # napari keeps a 2-D top level
            wish = replace(wish, data_at_thumbnail_level=layer.data[-1])
        return partial(respond, wish)

    state._slice_request_class = request


class _Computed:
    """A dask array that is computed in our way when NumPy asks for it."""

    def __init__(self, array: da.Array, compute: Compute) -> None:
        self._array, self._compute = array, compute
        self.shape = array.shape

    def __getitem__(self, key: Any) -> "_Computed":
        return _Computed(self._array[key], self._compute)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self._compute(self._array), dtype)
