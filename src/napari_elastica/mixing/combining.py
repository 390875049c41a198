"""The arithmetic of a mix, for NumPy and dask alike.

Arrays here have the image's axes, and a last one for 1 or 3 colours. Alpha is set aside.
"""

from collections.abc import Mapping
from functools import partial, reduce
from typing import Any

import numpy as np

from napari_elastica.mixing.amounts import BOUNDS, MASK, Mix
from napari_elastica.mixing.frame import Frame, axes_of_map
from napari_elastica.mixing.surroundings import local_mean, paper_tint, region_brightness

# As shares of the image's length: the sigma of a mask's soft edge, and that of the broad light
# which clarity does not brighten.
_SOFT_EDGE, _BROAD = 1 / 200, 1 / 40
# With shadows=1, black is multiplied by 1 + _LIFT. The lift fades as (1 - b)³ / (1 + _FADE b) with
# the brightness b. Midtones then keep half their contrast between regions, and a sky stays.
_LIFT, _FADE = 3.0, 3.0
# Marks that are fainter than this share of white are the paper's grain, and fade to white.
_GRAIN = 0.025
# A background that is darker than this share of white is not brightened any further.
_DARKEST_PAPER = 1 / 32
_TINY = 1e-6


def combine(parts: Any, mix: Mix, maps: Mapping[str, Any]) -> Any:
    """Mix a ``Decomposition``. ``maps`` has arrays that take the place of amounts, and any mask."""
    frame: Frame = parts._frame
    amounts = vars(mix) | {name: _aligned(name, values, parts) for name, values in maps.items()}
    colours, changed = partial(_colours, frame), {*mix.changes(), *maps}
    smooth, reconstructed = colours(parts.smooth), colours(parts.reconstructed)
    is_gain, outside = parts.shading == "multiplicative", colours(parts._outside)
    white = _white(frame, smooth.ndim)

    def inside(values: Any) -> Any:
        return np.where(outside[..., :1], np.float32(np.nan), values)

    detail = amounts["noise"] * colours(parts.oscillatory)
    if mix.needs_texture or {"texture", "noise"} & maps.keys():
        detail = detail + (amounts["texture"] - amounts["noise"]) * colours(parts.texture)

    def with_shading(amount: Any) -> Any:
        if not is_gain:
            return reconstructed + detail + (amount - 1) * smooth
        # A gain is raised to a power, which changes all colours of a pixel by one factor.
        shaded = colours(parts.structure) * smooth
        offset = reconstructed - shaded  # non-zero only with a shared shading
        return (shaded + detail) * smooth ** (amount - 1) + amount * offset

    is_map = "smooth" in maps
    evened = amounts["smooth"].clip(0, 1) if is_map else min(mix.smooth, 1)
    mixed = plain = with_shading(evened)
    if is_map or mix.smooth > 1:
        shading = inside(_mean(np.log(smooth) if is_gain else smooth))
        relief = shading - np.maximum(local_mean(shading, frame, _BROAD), 0)
        change = (amounts["smooth"] - evened) * relief
        if is_gain:
            mixed = _scaled(mixed, np.exp(change.clip(-20, 20)), white)
        else:
            mixed = mixed + white * _below_white(change / white, _brightest(mixed) / white)
    if "white" in changed:
        level = np.maximum(colours(parts._background), _DARKEST_PAPER * white)
        paper = level * paper_tint(inside(colours(parts.structure) / level), frame)
        # Ink and stains absorb light. So they are divided even by a shading that was added.
        lit, paper = (with_shading(0), paper) if is_gain else (with_shading(1), paper + smooth)
        whitened = white * _on_white(lit / np.maximum(paper, _DARKEST_PAPER * white))
        mixed = mixed + amounts["white"] * (whitened - mixed)
    if "shadows" in changed:
        brightness = inside((_brightest(mixed) + _mean(mixed)) / (2 * white))
        region = region_brightness(brightness, frame).clip(0, 1)
        lift = _LIFT * (1 - region) ** 3 / (1 + _FADE * region)
        mixed = _scaled(mixed, 1 + amounts["shadows"] * lift, white)
    if mixed is not plain:
        mixed = np.where(outside | np.isnan(mixed), plain, mixed)
    if MASK in maps:
        image = reconstructed + colours(parts.oscillatory)
        mixed = image + local_mean(amounts[MASK], frame, _SOFT_EDGE) * (mixed - image)
    return _like_the_image(mixed, parts)


def _on_white(relative: Any) -> Any:
    """Let the grain fade out of an image whose paper is at 1. No mark changes its hue."""
    ink = np.maximum(1 - relative, 0)
    strength = _brightest(ink) ** 2
    return 1 - ink * (strength / (strength + _GRAIN**2))


def _scaled(picture: Any, gain: Any, white: Any) -> Any:
    """Multiply all colours of a pixel by one gain, which is held back as they near white."""
    top = np.maximum(_brightest(picture) / white, _TINY)
    return picture * (1 + _below_white((gain - 1) * top, top) / top)


def _below_white(change: Any, value: Any) -> Any:
    """A change that slows down as it brings a value near 1, and never takes it beyond."""
    room = np.maximum(1 - value, _TINY)
    return np.where(change > 0, room * np.tanh(change / room), change)


# These two go colour by colour, since NumPy is slow to reduce a short last axis.
def _brightest(picture: Any) -> Any:
    return reduce(np.maximum, (picture[..., k : k + 1] for k in range(picture.shape[-1])))


def _mean(picture: Any) -> Any:
    return sum(picture[..., k : k + 1] for k in range(picture.shape[-1])) / picture.shape[-1]


def _colours(frame: Frame, part: Any) -> Any:
    return part[..., :3] if frame.rgb else part[..., np.newaxis]


def _white(frame: Frame, ndim: int) -> Any:
    """The value of white, in a shape that broadcasts."""
    shape = [-1 if axis == frame.channel_axis else 1 for axis in range(ndim)]
    return np.reshape(np.array(frame.whites, np.float32), shape)


def _like_the_image(mixed: Any, parts: Any) -> Any:
    """Go back to the image's shape, alpha and chunks."""
    image = parts.reconstructed
    if not parts._frame.rgb:
        mixed = mixed[..., 0]
    elif image.shape[-1] == 4:
        mixed = np.concatenate([mixed, image[..., 3:]], axis=-1)
    return mixed if isinstance(image, np.ndarray) else mixed.rechunk(image.chunks)


def _aligned(name: str, values: Any, parts: Any) -> Any:
    """A map as float32 with all axes, lazy if the parts are. A lazy map is checked when read."""
    frame, image = parts._frame, parts.reconstructed
    if isinstance(image, np.ndarray) or isinstance(values, list | tuple | np.ndarray):
        values = checked(name, values)
    axes = axes_of_map(name, values.shape, image.shape, frame.axes, frame.rgb)
    if not isinstance(image, np.ndarray):
        import dask.array as da

        pairs = zip(axes, values.shape, strict=True)
        chunks = tuple(image.chunks[axis] if length > 1 else (1,) for axis, length in pairs)
        values = da.asarray(values)
        meta = np.empty((0,) * len(axes), np.float32)
        values = values.rechunk(chunks).map_blocks(partial(checked, name), meta=meta)
    added = tuple(slice(None) if axis in axes else np.newaxis for axis in range(image.ndim))
    return _colours(frame, values[added])


def checked(name: str, values: Any) -> Any:
    """A map's values as float32, or an error that says what is allowed."""
    values = np.asarray(values)
    if values.dtype.kind not in "biuf" or not values.size:
        raise TypeError(f"the mix's {name} must be a number or an array of real numbers")
    if name == MASK:
        return (values != 0).astype(np.float32)
    for extreme in (values.min(), values.max()):
        BOUNDS[name].checked(f"each value of the mix's {name}", float(extreme))
    return values.astype(np.float32, copy=False)
