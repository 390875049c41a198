"""The shading that all fields of one instrument share."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from napari_elastica.notes import Notes
from napari_elastica.storage.digests import pixel_digests

# No gain is below this share of the mean, so that a dead pixel is not divided by 0.
LEAST_GAIN = 0.01


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Shading:
    """What an instrument does to every field: ``image = specimen * gain + offset``.

    Parameters
    ----------
    gain : array-like
        Above 0, and usually of mean 1. Its shape is (Y, X), (Y, X, 3) for colour, or (C, Y, X)
        for channels, wherever the image has its channel axis.
    offset : array-like or float
        In the image's units. It broadcasts against the gain.

    Examples
    --------
    >>> shading = Shading.from_fields(flat=[[150, 250], [250, 150]], dark=100)
    >>> shading.gain.tolist()
    [[0.5, 1.5], [1.5, 0.5]]
    """

    gain: NDArray[np.float32]
    offset: NDArray[np.float32]
    _doubts: ClassVar[Notes] = ()
    """The warnings for its results. An estimate may have its own."""

    def __init__(self, gain: Any, offset: Any = 0.0) -> None:
        made_from(self, gain, offset)
        gain = _field("gain", gain)
        if not (gain > 0).all():
            raise ValueError(
                f"the gain must be above 0 everywhere, but goes down to {gain.min():g}"
            )
        gain.flags.writeable = False
        object.__setattr__(self, "gain", gain)
        object.__setattr__(self, "offset", _like("offset", offset, "gain", gain))

    @classmethod
    def from_fields(cls, flat: Any, dark: Any = None) -> "Shading":
        """Make a shading from a flat field, and a dark frame or the camera's offset.

        The gain of each channel gets mean 1. Average several exposures of each first.
        """
        signal = _field("flat field", flat)
        offset = _like("dark field", 0 if dark is None else dark, "flat field", signal)
        signal -= offset
        is_rgb = signal.ndim == 3 and signal.shape[-1] == 3
        mean = signal.mean((0, 1) if is_rgb else (-2, -1), float, keepdims=True)
        if not (mean > 0).all():
            raise ValueError("the flat field is no brighter than the dark field; are they swapped?")
        return made_from(cls(np.maximum(signal / mean, LEAST_GAIN), offset), flat, dark)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the values, by which records name it."""
        digest = hashlib.sha256(repr(self.gain.shape).encode())
        for values in (self.gain, self.offset):
            digest.update(np.ascontiguousarray(values, "<f4").data)
        return digest.hexdigest()[:16]

    def save(self, path: str | PathLike[str]) -> None:
        """Write a TIFF that ``load``, ``--flat-field`` and ImageJ read, whole or not at all.

        An existing file is replaced, unless it holds an image that this shading was made from.
        """
        # These load tifffile and zarr, which most uses of a shading do not need.
        from napari_elastica.storage.guard import Guard
        from napari_elastica.storage.shading_file import write_shading

        files, digests = vars(self).get("_sources", ((), ()))
        guard = Guard(digests)
        guard.protect(files)
        guard.check(Path(path))
        write_shading(Path(path), self.gain, self.offset, True, fingerprint=self.fingerprint)

    @staticmethod
    def load(path: str | PathLike[str]) -> "Shading":
        """Read what ``save`` or the command line wrote."""
        from napari_elastica.storage.shading_file import read_shading

        try:
            return Shading(*read_shading(Path(path)))
        except ValueError as error:
            raise ValueError(f"cannot use the shading {path}: {error}") from error

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Shading) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"<Shading of shape {self.gain.shape}, {self.fingerprint}>"


class MosaicShading(Shading):
    """The shading of one tile, repeated at each tile of a mosaic.

    Its gain and offset have all axes of the joined image, and are computed piece by piece.
    """

    tile: Shading

    def __init__(self, tile: Shading, gain: Any, offset: Any) -> None:
        vars(self).update(tile=tile, gain=gain, offset=offset, fingerprint=tile.fingerprint)
        vars(self).update(_doubts=tile._doubts)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the shading of one tile."""
        self.tile.save(path)


def made_from(shading: Shading, *arrays: Any) -> Shading:
    """Record a shading's source arrays, so that it is never saved over their files."""
    files, digests = vars(shading).setdefault("_sources", (set(), set()))
    for array in _arrays_in(arrays):
        digests |= pixel_digests(array)
        if _may_read_files(array):
            from napari_elastica.storage.references import files_behind  # it loads dask

            files |= files_behind(array)
    return shading


def _arrays_in(values: Any) -> Iterator[Any]:
    if isinstance(values, list | tuple):
        for one in values:
            yield from _arrays_in(one)
    elif getattr(values, "shape", ()):
        yield values


def _may_read_files(array: Any) -> bool:
    while isinstance(array, np.ndarray) and not isinstance(array, np.memmap):
        array = array.base
    return array is not None


def _numbers(name: str, values: Any) -> NDArray[np.float32]:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"the {name} must be an array of real numbers, not of {array.dtype}")
    with np.errstate(over="ignore"):
        numbers = np.array(array, np.float32, order="C")
    if not np.isfinite(numbers).all():
        raise ValueError(f"the {name} has values that are NaN or infinite")
    return numbers


def _field(name: str, values: Any) -> NDArray[np.float32]:
    field = _numbers(name, values)
    if field.ndim not in (2, 3) or not field.size:
        raise ValueError(
            f"the {name} must have the shape (Y, X), (Y, X, 3) or (C, Y, X), not {field.shape}"
        )
    return field


def _like(name: str, values: Any, other: str, field: NDArray[np.float32]) -> NDArray[np.float32]:
    numbers = _numbers(name, values)
    try:
        return np.broadcast_to(numbers, field.shape)
    except ValueError:
        raise ValueError(
            f"the {name} has shape {numbers.shape}, but the {other} has {field.shape}"
        ) from None
