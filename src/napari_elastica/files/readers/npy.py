"""NumPy's own files."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_elastica.files.image import ImageFile, check_size, guess_axes
from napari_elastica.files.raw import RawArray
from napari_elastica.files.readers.bare import bare_image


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
