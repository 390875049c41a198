"""How our layers are drawn: like their source, with a contrast that suits their part."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_elastica.display import Contrast, Limits, has_image_levels, spanning
from napari_elastica.result import MIXED
from napari_elastica.viewer.layers.marks import mark_of
from napari_elastica.viewer.layers.slices import small_view

_MIXING = "additive", "minimum", "multiplicative"

# The limits that we last gave a layer. If it has others now, they are the user's.
_given: dict[Hashable, Limits] = {}
# For a part that is drawn on its source's scale: its own limits, and those that it has meanwhile.
_matched: dict[Hashable, tuple[Limits, Limits]] = {}


def is_see_through(layer: Image) -> bool:
    """Whether what lies under a layer shows in it."""
    has_alpha = layer.rgb and layer.data.shape[-1] == 4
    return bool(layer.blending in _MIXING or layer.opacity < 1 or has_alpha)


def is_channel(viewer: ViewerModel, layer: Image) -> bool:
    """Whether a layer is part of a composite, whose lowest channel does not mix itself."""
    alike = [one for one in viewer.layers if isinstance(one, Image) and not mark_of(one)]
    alike = [one for one in alike if one.data.shape == layer.data.shape]
    return len(alike) > 1 and any(one.blending in _MIXING for one in alike)


def style(source: Image, part: str) -> dict[str, Any]:
    """The layer options that make a part blend as its source does."""
    names = "blending", "opacity", "colormap", "projection_mode", "rendering"
    options = {name: getattr(source, name) for name in (*names, "interpolation2d")}
    return options | {"gamma": source.gamma if has_image_levels(part) else 1.0}


def contrast_for(
    viewer: ViewerModel,
    source: Image,
    part: str,
    own: Contrast,
    is_lazy: bool = False,
    is_brightened: bool = False,
) -> Contrast:
    """A part's own contrast, unless that would change a photo's look or a composite's balance.

    A mix has its source's, or it would look the same wherever its sliders stand. If it is
    brightened, its upper limit rises as far as it must.
    """
    if not has_image_levels(part):
        return own
    is_photo = source.rgb and source.dtype == np.uint8
    is_set = is_photo or part == MIXED or is_channel(viewer, source)
    limits = spanning(source.contrast_limits) if is_set else own.limits
    if part == MIXED and is_brightened:
        limits = limits[0], max(limits[1], own.limits[1])
    unseen = source.contrast_limits_range if is_lazy else limits
    return Contrast(limits, spanning(limits, own.slider, unseen))


def contrast_of(layer: Image) -> Contrast:
    """The contrast that a layer has."""
    return Contrast(spanning(layer.contrast_limits), spanning(layer.contrast_limits_range))


def set_contrast(layer: Image, contrast: Contrast) -> None:
    """Give a layer a contrast. Limits that the user has set stay."""
    restore_contrast(layer)
    limits = spanning(layer.contrast_limits)
    if _given.get(layer.unique_id, limits) == limits:
        limits = layer.contrast_limits = _given[layer.unique_id] = contrast.limits
    layer.contrast_limits_range = spanning(limits, contrast.slider)


def match_contrast(part: Layer, source: Layer) -> None:
    """Draw a part on its source's scale, so that a near copy does not pass for a gain."""
    if not (isinstance(part, Image) and isinstance(source, Image) and (mark := mark_of(part))):
        return
    restore_contrast(part)
    before, limits = spanning(part.contrast_limits), spanning(source.contrast_limits)
    if mark.part == "foreground":  # its background is 0, and dark objects are negative
        width = limits[1] - limits[0]
        limits = (0.0, width) if before[1] >= -before[0] else (-width, 0.0)
    elif not has_image_levels(mark.part):
        return
    part.contrast_limits_range = spanning(part.contrast_limits_range, limits)
    part.contrast_limits = limits
    _matched[part.unique_id] = before, spanning(part.contrast_limits)


def restore_contrast(layer: Layer) -> None:
    """Undo ``match_contrast``, unless the user has set other limits since."""
    before, matched = _matched.pop(layer.unique_id, (None, None))
    if isinstance(layer, Image) and spanning(layer.contrast_limits) == matched:
        layer.contrast_limits = before


def mend_thumbnail(layer: Image) -> None:
    """Draw the thumbnails that napari leaves blank: of float colours, and of hidden layers."""

    def redraw(event: Any) -> None:
        own, pixels = event.source, small_view(event.source)
        if pixels is None and isinstance(own.data, np.ndarray):
            pixels = own.data
        elif pixels is None or not own.rgb:
            return
        while pixels.ndim > 2 + own.rgb:
            pixels = pixels[len(pixels) // 2]
        side = len(own.thumbnail)
        step = max(pixels.shape[:2]) / side
        picks = (np.arange(0, n, step).astype(int)[:side] for n in pixels.shape[:2])
        levels = np.nan_to_num(np.interp(pixels[np.ix_(*picks)], own.contrast_limits, (0, 1)))
        shape = levels.shape[:2]
        colours = levels if own.rgb else own.colormap.map(levels.ravel()).reshape(*shape, 4)
        with own.events.thumbnail.blocker(redraw):
            own.thumbnail = (255 * np.dstack([colours[..., :3], np.ones(shape)])).astype(np.uint8)

    layer.events.thumbnail.connect(redraw, position="first")
