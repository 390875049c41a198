"""Where a shading that all planes share comes from: the planes themselves, or other layers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image

from napari_elastica.files.settings import RECORD_KEY
from napari_elastica.flatfield.estimating import estimate_from
from napari_elastica.job.arrays import ArrayLike, as_source, load
from napari_elastica.job.layout import Layout
from napari_elastica.shading import Shading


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

    def shading(self, data: ArrayLike, layout: Layout) -> Shading:
        """Read or estimate it for a source. Any thread may call this."""
        return estimate_from([(data, layout)]) if self.is_estimated else self.given or self.read()

    def read(self) -> Shading:
        """The shading of the layers."""
        flat, dark = (0 if one is None else _pixels(one) for one in (self.flat, self.dark))
        return Shading(flat, dark) if self.is_gain else Shading.from_fields(flat, dark)


def _pixels(layer: Image) -> Any:
    data = as_source(layer.data[0] if layer.multiscale else layer.data)
    if sum(length > 1 for length in data.shape) > 3:
        raise ValueError(f"'{layer.name}' has shape {data.shape}, but a field is one plane")
    values = np.squeeze(load(data[(slice(None),) * len(data.shape)]))
    return values[..., :3] if layer.rgb else values
