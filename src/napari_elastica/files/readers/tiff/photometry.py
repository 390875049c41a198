"""What a TIFF's stored values look like."""

from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import NDArray
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffPage

from napari_elastica.files.contents import leniently, samples_as_channels
from napari_elastica.files.image import ImageFile
from napari_elastica.files.lazy import Converted, Rearranged
from napari_elastica.files.readers.appearance import (
    from_cmyk,
    from_lab,
    from_ycbcr,
    upright,
    white_of,
)
from napari_elastica.files.readers.bare import as_rgba
from napari_elastica.files.readers.tiff.imagej import calibrated
from napari_elastica.files.readers.tiff.pages import is_jpeg, is_min_white

_LUMA = (0.299, 0.587, 0.114)
_COLOURS: dict[int, int] = {
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.CIELAB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_NOT_CMYK = 2


def as_shown(image: ImageFile, page: TiffPage) -> ImageFile:
    """The image in gray with black at 0, in RGB(A), or in channels, and upright."""
    image = replace(
        leniently(calibrated, image, page), profile=page.tags.valueof("InterColorProfile")
    )
    if "S" in image.axes:
        image = _with_samples_settled(image, page)
    # ImageJ measures the stored values, and means no more by min-is-white than Invert LUT.
    if is_min_white(page) and not page.parent.is_imagej:
        image = replace(image, data=Converted(image.data, partial(_negative, page.bitspersample)))
    # ImageJ and OME use a palette only to tint measured values.
    is_measured = page.parent.is_imagej or page.parent.is_ome
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None and not is_measured:
        painted = Converted(image.data, page.colormap.T.__getitem__)
        image = replace(image, data=painted, axes=image.axes + "S")
    return upright(image, page.tags.valueof("Orientation"))


def _with_samples_settled(image: ImageFile, page: TiffPage) -> ImageFile:
    """Samples are a colour if there is at most one more, and the file calls that one alpha."""
    colours = _COLOURS.get(page.photometric)
    if not colours or image.length("S") < colours or page.tags.valueof("InkSet") == _NOT_CMYK:
        return samples_as_channels(image, is_rgb=False)
    extra = image.length("S") - colours
    if not extra or (extra == 1 and any(kind in _ALPHAS for kind in page.extrasamples)):
        return _in_rgb(_colours_last(image), page)
    if page.photometric != PHOTOMETRIC.RGB:
        image = _in_rgb(_colours_last(image), page)
    elif extra == 1 and not page.extrasamples and (rgba := as_rgba(_colours_last(image))):
        return rgba  # some writers leave out the tag that would tell
    return samples_as_channels(image, is_rgb=True)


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
