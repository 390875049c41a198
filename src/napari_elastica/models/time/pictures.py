"""Operations on the last two axes that the steps over time share."""

from collections.abc import Sequence

from scipy import ndimage

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.problem import Floats


def box(planes: Floats, side: int) -> Floats:
    """The mean over a square around each pixel."""
    return box_mean(planes, side, axes=(-2, -1))


def blurred(planes: Floats, sigma: float) -> Floats:
    """A Gaussian blur."""
    found: Floats = ndimage.gaussian_filter(planes, sigma, axes=(-2, -1), truncate=3)
    return found


def repeated(planes: Floats, times: int, shape: Sequence[int], skip: int = 0) -> Floats:
    """Enlarge by repeating pixels, and cut out this shape, ``skip`` pixels from the corner."""
    large = planes.repeat(times, -1).repeat(times, -2)
    return large[..., skip : skip + shape[-2], skip : skip + shape[-1]]
