"""Get any output from a result, with the maps of a mix cut and reduced to fit its parts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.blocks.computing import as_dask
from napari_elastica.job.arrays import as_source
from napari_elastica.job.layout import Index, Layout, whole_of
from napari_elastica.job.overlay import Overlay
from napari_elastica.job.settings import Settings
from napari_elastica.mixing.combining import checked, combine
from napari_elastica.mixing.frame import axes_of_map
from napari_elastica.result import MIXED, Decomposition

Maps = Mapping[str, Overlay]
"""Arrays of amounts by their names, and the mask of a mix, as they lie over a whole image."""


def as_maps(arrays: Mapping[str, Any], layout: Layout) -> Maps:
    """Lay arrays over an image. Those in memory are checked now, before anything is solved."""
    maps = {}
    for name, given in arrays.items():
        if isinstance(given, list | tuple | np.ndarray):
            checked(name, given)
        values = as_source(given)
        axes = axes_of_map(name, values.shape, layout.shape, layout.axes, layout.rgb)
        maps[name] = Overlay.along(values, axes)
    return maps


def output_of(
    parts: Decomposition[Any],
    name: str,
    settings: Settings,
    maps: Maps,
    index: Index | None = None,
    factors: Sequence[float] = (),
) -> Any:
    """One of ``OUTPUTS``, from parts that cover an index of the image, reduced by some factors."""
    if name != MIXED:
        return getattr(parts, name)
    like, arrays = parts.reconstructed, dict[str, Any]()
    for key, overlay in maps.items():
        placed = (overlay.cut(index) if index else overlay).coarser(dict(enumerate(factors)))
        lengths = zip(overlay.axes, overlay.data.shape, strict=True)
        spanned = {axis for axis, length in lengths if length > 1}
        shape = tuple(n if axis in spanned else 1 for axis, n in enumerate(like.shape))
        if isinstance(like, np.ndarray):
            arrays[key] = placed.read(whole_of(shape))
        else:
            chunks = [cuts if axis in spanned else (1,) for axis, cuts in enumerate(like.chunks)]
            arrays[key] = as_dask(_Placed(placed, shape, overlay.data.dtype), tuple(chunks))
    return combine(parts, settings.mix, arrays)


@dataclass(frozen=True)
class _Placed:
    """An overlay as an array that is read piece by piece."""

    overlay: Overlay
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, index: Index) -> NDArray[Any]:
        return self.overlay.read(index)
