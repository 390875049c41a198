"""Arrays whose file does not say what their axes, or their samples, are."""

from dataclasses import replace

import numpy as np

from napari_elastica.files.image import ImageFile, check_size, guess_axes
from napari_elastica.job.arrays import ArrayLike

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
    box = (slice(max(n - _SAMPLE_SIDE, 0) // 2, (n + _SAMPLE_SIDE) // 2) for n in (height, width))
    fourth = np.asarray(image.data[*(n // 2 for n in outer), *box, 3])
    fourth = fourth[np.isfinite(fourth)]
    if not fourth.size or fourth.min() == fourth.max():
        return image
    top, opaque = fourth.max(), 1 if fourth.dtype.kind == "f" else np.iinfo(fourth.dtype).max
    if top in _OPAQUE or opaque / 2 < top <= opaque:
        return replace(image, notes=(*image.notes, _GUESSED))
    return None
