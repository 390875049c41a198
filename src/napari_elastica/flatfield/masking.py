"""Keep masked pixels out of a shading estimate."""

from typing import Any

from numpy.typing import NDArray

from napari_elastica.job.arrays import ArrayLike, load
from napari_elastica.job.layout import Index, Layout
from napari_elastica.job.overlay import Overlay, as_mask
from napari_elastica.job.piece import Overlays


def masked(data: ArrayLike, layout: Layout, mask: Any) -> ArrayLike:
    """An image for ``estimate_from``, whose pixels are missing where ``mask`` is 0."""
    overlay = as_mask(mask, layout)
    return data if overlay is None else _Masked(data, overlay)


class _Masked:
    """An image that is read box by box, as masked arrays."""

    def __init__(self, data: ArrayLike, mask: Overlay) -> None:
        self.shape, self.dtype = data.shape, data.dtype
        self._data, self._overlays = data, Overlays(mask)

    def __getitem__(self, box: Index) -> NDArray[Any]:
        return self._overlays.piece(load(self._data[box]), box).counted
