"""Operations on the last two axes that the steps over time share."""

from collections.abc import Sequence

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.dtypes import Floats


def box(planes: Floats, side: int) -> Floats:
    """The mean over a square around each pixel."""
    return box_mean(planes, side, axes=(-2, -1))


def repeated(planes: Floats, times: int, shape: Sequence[int], skip: int = 0) -> Floats:
    """Enlarge by repeating pixels, and cut out this shape, ``skip`` pixels from the corner."""
    large = planes.repeat(times, -1).repeat(times, -2)
    return large[..., skip : skip + shape[-2], skip : skip + shape[-1]]
