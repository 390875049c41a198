"""What a TIFF's stored values look like."""

from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import NDArray
from tifffile import PHOTOMETRIC, TiffPage

from napari_elastica.files.contents import leniently
from napari_elastica.files.image import ImageFile
from napari_elastica.files.lazy import Converted, Rearranged
from napari_elastica.files.readers.appearance import (
    from_cmyk,
    from_lab,
    from_ycbcr,
    upright,
    white_of,
)
from napari_elastica.files.readers.tiff.imagej import calibrated
from napari_elastica.files.readers.tiff.pages import is_jpeg

_LUMA = (0.299, 0.587, 0.114)
_SAMPLES: dict[int, tuple[int, ...]] = {
    PHOTOMETRIC.RGB: (3, 4),
    PHOTOMETRIC.YCBCR: (3,),
    PHOTOMETRIC.CIELAB: (3,),
    PHOTOMETRIC.SEPARATED: (4, 5),
}


def as_shown(image: ImageFile, page: TiffPage) -> ImageFile:
    """The image in gray or RGB(A), with black at 0, and upright."""
    image = replace(
        leniently(calibrated, image, page), profile=page.tags.valueof("InterColorProfile")
    )
    if image.length("S") in _SAMPLES.get(page.photometric, ()):
        image = _in_rgb(_colours_last(image), page)
    elif "S" in image.axes:
        image = replace(image, axes=image.axes.replace("S", "Q" if "C" in image.axes else "C"))
    if page.photometric == PHOTOMETRIC.MINISWHITE and "PhotometricInterpretation" in page.tags:
        image = replace(image, data=Converted(image.data, partial(_negative, page.bitspersample)))
    # ImageJ and OME use a palette only to tint measured values.
    is_measured = page.parent.is_imagej or page.parent.is_ome
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None and not is_measured:
        painted = Converted(image.data, page.colormap.T.__getitem__)
        image = replace(image, data=painted, axes=image.axes + "S")
    return upright(image, page.tags.valueof("Orientation"))


def _colours_last(image: ImageFile) -> ImageFile:
    order = sorted(range(len(image.axes)), key=lambda axis: image.axes[axis] == "S")
    return replace(
        image, data=Rearranged(image.data, order), axes=image.axes.replace("S", "") + "S"
    )


def _in_rgb(image: ImageFile, page: TiffPage) -> ImageFile:
    if page.photometric in (PHOTOMETRIC.SEPARATED, PHOTOMETRIC.CIELAB):
        to_rgb = from_lab() if page.photometric == PHOTOMETRIC.CIELAB else from_cmyk(image.profile)
        return replace(image, data=Converted(image.data, to_rgb, colours=True), profile=None)
    if page.photometric == PHOTOMETRIC.RGB or is_jpeg(page):
        return image
    white = white_of(image.data.dtype)
    weights = _ratios(page, "YCbCrCoefficients") or _LUMA
    reference = _ratios(page, "ReferenceBlackWhite") or (0, white, *((white + 1) // 2, white) * 2)
    convert = partial(from_ycbcr, weights, reference)
    return replace(image, data=Converted(image.data, convert, colours=True))


def _ratios(page: TiffPage, tag: str) -> list[float]:
    pairs = page.tags.valueof(tag, ())
    return [above / below for above, below in zip(pairs[::2], pairs[1::2], strict=True)]


def _negative(bits: int, values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind == "u":
        return values.dtype.type(2**bits - 1) - values
    return 1 - values if values.dtype.kind == "f" else ~values
