"""Arrays whose file does not describe them, such as NumPy's. Their axes are guessed."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_elastica.files.image import ImageFile, check_size, guess_axes
from napari_elastica.files.raw import RawArray
from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.layout import centre_of

_SAMPLE_SIDE = 512
_OPAQUE = (1, 255, 65535)
_GUESSED = "the last of its 4 samples is taken for alpha, and passes through unchanged"


def bare_image(array: ArrayLike) -> ImageFile:
    """An image with guessed axes."""
    image = ImageFile(array, guess_axes(array.shape))
    check_size(array.shape, image.axes, piece=getattr(array, "chunks", ()))
    if image.length("S") != 4 or array.dtype.kind not in "iuf" or 0 in array.shape:
        return image
    return as_rgba(image) or replace(image, axes=image.axes.replace("S", "C"))


def as_rgba(image: ImageFile) -> ImageFile | None:
    """An image with four samples as RGBA, or None if the fourth cannot be alpha.

    Alpha is constant, or more than half opaque somewhere. Only the image's middle is looked at.
    If the fourth sample varies, a note says that it was taken for alpha.
    """
    *outer, height, width, _ = image.data.shape
    box = centre_of((height, width), _SAMPLE_SIDE)
    fourth = np.asarray(image.data[*(n // 2 for n in outer), *box, 3])
    fourth = fourth[np.isfinite(fourth)]
    if not fourth.size or fourth.min() == fourth.max():
        return image
    top, opaque = fourth.max(), 1 if fourth.dtype.kind == "f" else np.iinfo(fourth.dtype).max
    if top in _OPAQUE or opaque / 2 < top <= opaque:
        return replace(image, notes=(*image.notes, _GUESSED))
    return None


def read_npy(path: Path) -> ImageFile:
    """Open a NumPy file. Nothing in it is unpickled."""
    with path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, fortran, dtype = header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise ValueError("it holds Python objects, not numbers")
    check_size(shape, guess_axes(shape))
    image = bare_image(RawArray(path.absolute(), offset, shape, dtype, "F" if fortran else "C"))
    if rest := path.stat().st_size - offset - math.prod(shape) * dtype.itemsize:
        note = f"only its first array is read, and {rest:,} more bytes follow"
        return replace(image, notes=(*image.notes, note))
    return image
