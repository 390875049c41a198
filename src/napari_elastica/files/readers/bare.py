"""Arrays whose file says nothing of their axes."""

import numpy as np

from napari_elastica.files.image import ImageFile, check_size, guess_axes
from napari_elastica.job.arrays import ArrayLike

_SAMPLE_SIDE = 512


def bare_image(array: ArrayLike) -> ImageFile:
    """An image with guessed axes. A last axis of 4 is RGBA only if its values allow for alpha."""
    axes = guess_axes(array.shape)
    check_size(array.shape, axes, piece=getattr(array, "chunks", ()))
    if "S" not in axes or array.shape[-1] != 4 or array.dtype.kind not in "iuf":
        return ImageFile(array, axes)
    *outer, height, width, _ = array.shape
    box = (slice(max(n - _SAMPLE_SIDE, 0) // 2, (n + _SAMPLE_SIDE) // 2) for n in (height, width))
    fourth = np.asarray(array[*(n // 2 for n in outer), *box, 3]) if all(outer) else np.zeros(0)
    fourth = fourth[np.isfinite(fourth)]
    if not fourth.size or fourth.min() == (top := fourth.max()) or top in (1, 255, 65535):
        return ImageFile(array, axes)
    if top < 1 if array.dtype.kind == "f" else top > np.iinfo(array.dtype).max // 2:
        note = "the last of its 4 samples is taken for alpha, and passes through unchanged"
        return ImageFile(array, axes, notes=(note,))
    return ImageFile(array, axes.replace("S", "C"))
