"""The Labels or Shapes layer that says where a mix applies."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer, Shapes

from napari_elastica.blocks.mixing import as_maps
from napari_elastica.files.image import ImageFile
from napari_elastica.files.lazy import Converted
from napari_elastica.mixing.amounts import MASK
from napari_elastica.viewer.decomposition.axes import Axes
from napari_elastica.viewer.decomposition.mask import drawn_over, is_empty
from napari_elastica.viewer.decomposition.source import Source


def with_mix_mask(viewer: ViewerModel, source: Source, mask: Any, state: Hashable = None) -> Source:
    """The source with a mask for its mix: None, an array or a layer, which is in some ``state``."""
    mask = getattr(mask, "__wrapped__", mask)
    if mask is None:
        return source if source.mix_mask is None else replace(source, mix_maps={}, mix_mask=None)
    layer = mask if isinstance(mask, Layer) else None
    values = mask if layer is None else _drawn(viewer, source, layer)
    maps = {**source.mix_maps, **as_maps({MASK: values}, source.layout)}
    return replace(source, mix_maps=maps, mix_mask=(layer, state))


def mix_mask_for_files(viewer: ViewerModel, layer: Layer | None, mask: Layer) -> ImageFile:
    """The mask in the pixels of an image layer, and upright as a batch reads files."""
    if layer is None:
        raise ValueError(f"select the image that '{mask.name}' was drawn on")
    axes = Axes.of(layer)
    drawn = _drawn(viewer, Source.of(viewer, layer, channel_axis=axes.channel_axis), mask)
    image = axes.header.turned(ImageFile(Converted(drawn, np.asarray), axes.letters))
    return replace(image, data=image.data[...])


def _drawn(viewer: ViewerModel, source: Source, mask: Layer) -> Any:
    """While nothing is drawn, the mix applies nowhere."""
    if isinstance(mask, Shapes) and is_empty(mask):
        return np.broadcast_to(False, source.layout.shape[: source.layer.ndim])
    return drawn_over(viewer, source, mask)
