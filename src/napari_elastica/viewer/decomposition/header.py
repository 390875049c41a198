"""What a layer's file says about it. napari's own reader passes on the pixels alone."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile
from napari.layers import Layer
from PIL import ExifTags, Image

from napari_elastica.files.formats import list_images
from napari_elastica.files.image import OTHER, Channel, ImageFile
from napari_elastica.files.lazy import Converted
from napari_elastica.files.readers.appearance import upright
from napari_elastica.files.readers.tiff.photometry import stored_as
from napari_elastica.storage.logs import quietly

FILE_KEY = "napari_elastica_file"
"""Where our layers note their file, since ``view`` cannot set napari's own note."""
HEADER_KEY = "napari_elastica_header"

_PICTURES = (".png", ".jpg", ".jpeg", ".bmp")
# Orientations that exchange rows and columns.
_TRANSPOSING = (5, 6, 7, 8)
_SAMPLE = np.s_[::17, ::17]
_CUT, _INKS = "8 of 16 bits", "CMYK inks"
REOPEN = "To solve the file's own image, open it with 'napari-elastica view'."


@dataclass(frozen=True)
class Header:
    """An image's description, in the order of a layer's axes."""

    image: ImageFile
    """Without pixels. It has no axes if the layer does not match its file any more."""
    shape: tuple[int, ...] | None = None
    """The shape that it holds for. None stands for any with as many axes."""
    orientation: int = 1
    """How the layer's pixels must be turned to be upright, as a value of the EXIF tag."""
    name: str | None = None
    """The name that the layer got from its file. None for a channel, whose name is its layer's."""
    scale: tuple[float, ...] = ()
    translate: tuple[float, ...] = ()
    labels: tuple[str, ...] = ()
    """These three are the values that nobody has set, if those are not napari's defaults."""
    warnings: tuple[str, ...] = ()
    """How napari's reader has misread the file."""
    is_gray: bool = False
    """Whether the file has a gray palette, of which napari makes three equal colours."""

    def for_shape(self, shape: Sequence[int]) -> "Header":
        """All of it for a shape that matches, and else what holds for any part of the picture."""
        if len(shape) == len(self.image.axes) and self.shape in (None, tuple(shape)):
            return self
        return Header(ImageFile(None, "", profile=self.image.profile, exif=self.image.exif))

    def turned(self, image: ImageFile) -> ImageFile:
        """An image that lies as the layer does, turned upright."""
        if self.orientation == 1:
            return image
        return upright(replace(image, data=Converted(image.data, np.asarray)), self.orientation)


NO_HEADER = Header(ImageFile(None, ""))


class _Stored(NamedTuple):
    """A file's first image as our readers describe it, before it is turned upright."""

    image: ImageFile
    lengths: tuple[int, ...]
    orientation: int
    layout: tuple[str, tuple[int, ...]] | None
    """A TIFF's axes and shape as tifffile gives them to napari."""
    upright_sample: Any
    """Some pixels that tell the upright image from the stored one, if there are any."""
    values: str
    """What napari's reader gives in place of the picture's values, if anything."""


def file_of(layer: Layer) -> Path | None:
    """The file that a layer, or the one that it is a copy of, was read from."""
    path = layer.metadata.get(FILE_KEY) or _original(layer).source.path
    return Path(path).absolute() if path and "://" not in str(path) else None


def header_of(layer: Layer) -> Header:
    """What is known of an image layer besides its own settings."""
    data = layer.data[0] if layer.multiscale else layer.data
    shape, file = tuple(data.shape), file_of(layer)
    if isinstance(header := layer.metadata.get(HEADER_KEY), Header):
        return header.for_shape(shape)
    if file is None or not os.path.exists(file):
        return NO_HEADER
    stat = file.stat()
    if (stored := _read(file, stat.st_mtime_ns, stat.st_size)) is None:
        return NO_HEADER
    if _original(layer).source.reader_plugin != "napari":
        # Other plugins arrange the pixels in their own way, and describe them on the layer.
        return Header(replace(stored.image, axes="")).for_shape(shape)
    header = Header(replace(stored.image, axes=_axes_for(stored, shape)), shape, name=file.stem)
    if header.image.axes:
        is_gray = stored.image.axes == "YX" and shape[2:] == (3,)
        header = replace(header, warnings=_misreadings(stored, data), is_gray=is_gray)
    if not header.image.axes and (axes := _axes_of_channel(stored, shape)):
        header = Header(replace(stored.image, axes=axes, channels=(Channel(),), inverted=()), shape)
    is_turned = stored.upright_sample is not None and _sample_equals(data, stored.upright_sample)
    return replace(header, orientation=1 if is_turned else stored.orientation).for_shape(shape)


def _misreadings(stored: _Stored, data: Any) -> tuple[str, ...]:
    """Say how a layer differs from its file's image, unless the user has converted it."""
    if stored.values == _CUT:
        return (f"napari has cut this file's 16 bits to 8. {REOPEN}",) * (data.dtype == np.uint8)
    if tuple(data.shape) == stored.lengths != (stored.layout[1] if stored.layout else ()):
        return ()
    if stored.values:
        return (f"napari shows this file as {stored.values}, not as its picture. {REOPEN}",)
    ours = stored.image.axes, stored.lengths
    if stored.layout is None or _stack_shape(*stored.layout) == _stack_shape(*ours):
        return ()
    held, read = (" × ".join(map(str, shape)) for shape in (stored.lengths, data.shape))
    return (f"napari has read this file as {read}, but it is {held} ({ours[0]}). {REOPEN}",)


def _stack_shape(axes: str, shape: Sequence[int]) -> list[int]:
    """The lengths of the axes that pages follow one another along. Channels may be samples."""
    return [n for letter, n in zip(axes, shape, strict=True) if letter not in "YXSC" and n > 1]


def _original(layer: Layer) -> Layer:
    parent = layer.source.parent and layer.source.parent()
    return layer if parent is None else _original(parent)


def _sample_equals(data: Any, sample: Any) -> bool:
    return len(data.shape) == sample.ndim and np.array_equal(data[_SAMPLE], sample)


@lru_cache(maxsize=64)
def _read(file: Path, *_version: int) -> _Stored | None:
    try:
        image = list_images(file).scenes[0].open()
        with quietly():
            orientation, layout, is_inverted, values = _storage(file)
    except Exception:  # napari reads kinds that we do not, and the layer is good without this
        return None
    lengths, sizes, sample = list(image.data.shape), image.sizes, None
    if orientation in _TRANSPOSING:
        y, x = image.axes.index("Y"), image.axes.index("X")
        lengths[y], lengths[x] = lengths[x], lengths[y]
        sizes = {{"X": "Y", "Y": "X"}.get(letter, letter): size for letter, size in sizes.items()}
    if orientation != 1 and image.axes.startswith("YX"):
        sample = np.array(image.data[_SAMPLE])
        as_stored = upright(image, {6: 8, 8: 6}.get(orientation, orientation))
        sample = None if _sample_equals(as_stored.data, sample) else sample
    inverted = image.inverted or (True,) * (is_inverted * image.length("C"))
    image = replace(image, data=None, sizes=sizes, inverted=inverted, mosaic=None, thinned=None)
    return _Stored(image, tuple(lengths), orientation, layout, sample, values)


def _storage(file: Path) -> tuple[int, tuple[str, tuple[int, ...]] | None, bool, str]:
    """The orientation, a TIFF's axes and shape, whether 0 is white, and what napari misreads."""
    orientation, layout, is_inverted, values = 1, None, False, ""
    if file.suffix.lower() in _PICTURES:
        with Image.open(file) as picture:
            # A PNG's own getexif would decode all of it.
            orientation = Image.Image.getexif(picture).get(ExifTags.Base.Orientation, 1)
            if picture.mode == "CMYK":
                values = _INKS
            elif picture.format == "PNG" and ";16" in str(picture.tile):
                values = _CUT
    elif file.is_file() and file.suffix.lower() != ".npy":
        with tifffile.TiffFile(file) as tiff:
            series = tiff.series[0]
            orientation = series.keyframe.tags.valueof("Orientation", 1)
            layout = series.axes, tuple(series.shape)
            is_inverted = series.keyframe.photometric == tifffile.PHOTOMETRIC.MINISWHITE
            values = stored_as(series.keyframe)
    return int(orientation) if orientation in range(1, 9) else 1, layout, is_inverted, values


def _axes_for(stored: _Stored, shape: tuple[int, ...]) -> str:
    """A letter for each axis of what napari read, or none if that has another shape now."""
    ours = list(zip(stored.image.axes, stored.lengths, strict=True))
    if stored.layout is None:
        if shape == stored.lengths:
            return stored.image.axes
        # Libraries differ in how many samples they make of a palette, or of gray with alpha.
        is_picture = stored.image.axes in ("YX", "YXS") and shape[:2] == stored.lengths[:2]
        last = {(): "", (2,): "C", (3,): "S", (4,): "S"}.get(shape[2:])
        return f"YX{last}" if is_picture and last is not None else ""
    if shape != stored.layout[1]:  # tifffile gives plain pages if they do not fill its shape
        return stored.image.axes if shape == stored.lengths else ""
    # Our readers may name an axis differently, as they do samples that are not colours.
    theirs = list(zip(stored.layout[0], shape, strict=True))
    spare = [axis for axis in ours if axis not in theirs]
    is_regrouped = set("TZ") & set(stored.layout[0]) != set("TZ") & set(stored.image.axes)
    letters = ""
    for axis in theirs:
        if axis not in ours and (alike := [other for other in spare if other[1] == axis[1]]):
            spare.remove(axis := alike[0])
        is_mixed = is_regrouped and axis not in ours and axis[0] in "TZ"
        letters += OTHER if is_mixed else axis[0]
    return letters


def _axes_of_channel(stored: _Stored, shape: tuple[int, ...]) -> str:
    """The letters for one channel of the file, if nothing else in it has this shape."""
    whole = stored.layout[1] if stored.layout else stored.lengths
    axes = _axes_for(stored, whole)
    lacking = [axes[k] for k in range(len(whole)) if whole[:k] + whole[k + 1 :] == shape]
    return axes.replace(lacking[0], "") if lacking in (["C"], ["S"]) else ""
