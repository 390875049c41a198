"""What a mix must know of an image besides its parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

# The values of white in floats, and in 8, 12 and 16 bits.
_FULL_SCALES = (1, 255, 4095, 65535)
# An image is on such a scale if its top reaches this share of white. Floats may overshoot it.
_DIMMEST, _OVERSHOOT = 1 / 8, 1.25
MAX_LENGTH = 4096
"""A longer image counts as this long, so that a tile depends on its neighbours only."""


@dataclass(frozen=True)
class Frame:
    """The roles of the parts' axes, and their scales of length and brightness."""

    axes: tuple[int, ...]
    """The axes that were solved over. The last two span the planes, which are mixed one by one."""
    rgb: bool
    channel_axis: int | None
    whites: tuple[float, ...]
    """The value of white in each channel."""
    lengths: tuple[float, ...]
    """The whole image's length in these pixels, along each axis of a plane."""


def white_level(dtype: Any, top: float) -> float:
    """The value of white for an image of some type, whose range ends at ``top``.

    Examples
    --------
    >>> import numpy as np
    >>> white_level(np.dtype("uint16"), 3000), white_level(np.dtype(float), 0.6)
    (4095, 1)
    """
    if dtype.name == "uint8":
        return 255
    most = _OVERSHOOT if dtype.kind == "f" else 1
    fitting = (full for full in _FULL_SCALES if _DIMMEST < top / full <= most)
    return next(fitting, abs(top) or 1)


def axes_of_map(
    name: str, given: Sequence[int], shape: Sequence[int], axes: Sequence[int], rgb: bool
) -> tuple[int, ...]:
    """The image's axis for each axis of an array of amounts, or an error if it does not fit."""
    given, ndim = tuple(given), len(shape) - rgb
    for spanned in (axes, axes[-2:]):
        if given == tuple(shape[axis] for axis in spanned):
            return tuple(spanned)
    last = range(len(shape)) if len(given) > ndim else range(ndim - len(given), ndim)
    if len(last) == len(given) and all(given[k] in (1, shape[a]) for k, a in enumerate(last)):
        return tuple(last)
    shapes = dict.fromkeys([tuple(shape[axis] for axis in axes), tuple(shape[:ndim])])
    raise ValueError(
        f"the mix's {name} has shape {given}, but this image needs {' or '.join(map(str, shapes))}"
    )
