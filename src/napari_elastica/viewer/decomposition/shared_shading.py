"""Where a shading that all planes share comes from: the planes themselves, or other layers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image

from napari_elastica.files.image import ImageFile
from napari_elastica.files.mosaic import ABSENT, Mosaic
from napari_elastica.files.settings import RECORD_KEY
from napari_elastica.flatfield.estimating import estimate_from
from napari_elastica.flatfield.masking import masked
from napari_elastica.job.arrays import ArrayLike, as_source, load
from napari_elastica.job.layout import Layout
from napari_elastica.shading import Shading
from napari_elastica.viewer.decomposition.axes import Axes


@dataclass(frozen=True, eq=False)
class SharedField:
    """With neither a ``given`` one nor a flat field, it is estimated."""

    given: Shading | None = None
    flat: Image | None = None
    dark: Image | None = None

    @property
    def is_estimated(self) -> bool:
        """Whether it comes from the source's planes."""
        return self.given is None and self.flat is None

    @property
    def is_gain(self) -> bool:
        """Whether the flat field is an earlier estimate, which holds no offset."""
        record = {} if self.flat is None else self.flat.metadata.get(RECORD_KEY, {})
        return bool(record.get("part") == "gain")

    def shading(
        self, data: ArrayLike, layout: Layout, mask: ArrayLike | None, mosaic: Mosaic | None
    ) -> Shading:
        """Read or estimate it for a source, or for each of its tiles. Any thread may call this."""
        if not self.is_estimated:
            found = self.given or self.read()
        elif mosaic:
            _check_is_unchanged(data, mosaic)
            found = estimate_from([mosaic.fields(mask, layout)])
        else:
            found = estimate_from([(masked(data, layout, mask), layout)])
        return mosaic.joined(found) if mosaic else found

    def read(self, upright: bool = False) -> Shading:
        """The shading of the layers: as they lie, or ``upright`` as a batch reads files."""
        flat, dark = (0 if one is None else _pixels(one, upright) for one in (self.flat, self.dark))
        return Shading(flat, dark) if self.is_gain else Shading.from_fields(flat, dark)


def _check_is_unchanged(data: ArrayLike, mosaic: Mosaic) -> None:
    """Tiles are read from the file, with their overlaps. The one on top must match the layer."""
    at = tuple(np.argwhere(mosaic.corners[..., 0] != ABSENT)[-1].tolist())
    box = [slice(k, k + n) for k, n in zip(mosaic.corners[at], mosaic.tile_shape, strict=True)]
    if not np.array_equal(load(data[*at[1:], *box]), mosaic.tiles[at], equal_nan=True):
        raise ValueError(
            "the layer's pixels are no longer those of its file's tiles, so no shading is "
            "estimated from them; open the file again, or choose a Flat field"
        )


def _pixels(layer: Image, upright: bool) -> Any:
    data = as_source(layer.data[0] if layer.multiscale else layer.data)
    if sum(length > 1 for length in data.shape) > 3:
        raise ValueError(f"'{layer.name}' has shape {data.shape}, but a field is one plane")
    if upright:
        axes = Axes.of(layer)
        data = axes.header.turned(ImageFile(data, axes.letters + "S" * layer.rgb)).data
    values = np.squeeze(load(data[(slice(None),) * len(data.shape)]))
    return values[..., :3] if layer.rgb else values
