"""Convert a TIFF's stored values to what a viewer shows."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffPage

from napari_elastica.files.contents import leniently, samples_as_channels
from napari_elastica.files.image import ImageFile
from napari_elastica.files.lazy import Converted, Rearranged
from napari_elastica.files.readers import appearance
from napari_elastica.files.readers.appearance import Convert, upright, white_of
from napari_elastica.files.readers.bare import as_rgba
from napari_elastica.files.readers.tiff.imagej import UNCALIBRATED, calibrated
from napari_elastica.files.readers.tiff.pages import is_jpeg, is_min_white

_LUMA = (0.299, 0.587, 0.114)
_COLOURS: dict[int, int] = {
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.CIELAB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_COLOUR_SPACES: dict[int, str] = {
    PHOTOMETRIC.YCBCR: "YCbCr values",
    PHOTOMETRIC.CIELAB: "CIELAB values",
    PHOTOMETRIC.SEPARATED: "CMYK inks",
}
# These programs use a palette only to tint measured values.
_MEASURING = ("imagej", "ome", "lsm", "stk", "metaseries", "fluoview")
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_NOT_CMYK = 2
_DOUBTFUL_ALPHA = (
    "its fourth sample is marked as alpha and passes through unchanged, though its values do not "
    'look like alpha; if it is data, save the file with photometric="minisblack"'
)


def as_shown(image: ImageFile, page: TiffPage) -> ImageFile:
    """The image in gray with black at 0, in RGB(A), or in channels, and upright."""
    profile = page.tags.valueof("InterColorProfile")
    image = replace(leniently(calibrated, image, page), profile=profile)
    convert = _gray_conversion(page)
    if image.length("S") == 2 and _has_alpha(page):
        image = _colours_last(image)
        image = replace(image, data=Converted(image.data, partial(_rgba, convert), colours=True))
    else:
        image = _with_samples_settled(image, page) if "S" in image.axes else image
        if convert:
            data = Converted(image.data, convert)
            image = replace(image, data=data, axes=image.axes.ljust(data.ndim, "S"))
    is_premultiplied = "S" in image.axes and EXTRASAMPLE.ASSOCALPHA in page.extrasamples
    image = replace(image, is_premultiplied=is_premultiplied)
    return upright(image, page.tags.valueof("Orientation"))


def _gray_conversion(page: TiffPage) -> Convert | None:
    """The function that undoes min-is-white or applies a palette, if the page needs one."""
    # ImageJ measures the stored values, and means no more by min-is-white than Invert LUT.
    if is_min_white(page) and not page.parent.is_imagej:
        return partial(_negative, page.bitspersample)
    table = _palette(page)
    return None if table is None else partial(np.take, table, axis=0)


def _palette(page: TiffPage) -> NDArray[Any] | None:
    """The colour or gray of each index. None if the stored values are the intensities."""
    is_tint = any(getattr(page.parent, f"is_{kind}") for kind in _MEASURING)
    if page.photometric != PHOTOMETRIC.PALETTE or page.colormap is None or is_tint:
        return None
    gray: NDArray[Any] = page.colormap[0]
    if (page.colormap != gray).any():
        return page.colormap.T
    # Writers scale a ramp by 256, by 257 or not at all.
    if abs(gray - np.linspace(0, gray[-1], gray.size)).max() < gray[-1] / 255:
        return None
    return gray if page.bitspersample > 8 else (gray >> 8 * (gray.max() > 255)).astype(np.uint8)


def stored_as(page: TiffPage) -> str:
    """What a page stores in place of its grays or colours, if ``as_shown`` converts that."""
    if _palette(page) is not None:
        return "palette indices"
    if (page.parent.imagej_metadata or {}).get("cf") not in UNCALIBRATED:
        return "uncalibrated values"
    if page.tags.valueof("InkSet") == _NOT_CMYK:
        return ""
    is_decoded = page.photometric == PHOTOMETRIC.YCBCR and is_jpeg(page)
    return "" if is_decoded else _COLOUR_SPACES.get(page.photometric, "")


def _has_alpha(page: TiffPage) -> bool:
    return any(kind in _ALPHAS for kind in page.extrasamples)


def _rgba(convert: Convert | None, values: NDArray[Any]) -> NDArray[Any]:
    """RGBA from a gray value or a palette's index, and alpha."""
    colours, alpha = (convert or np.asarray)(values[..., 0]), values[..., 1:]
    if colours.ndim < values.ndim:
        colours = np.stack([colours] * 3, -1)
    else:  # a palette has 16 bits
        alpha = alpha * colours.dtype.type(white_of(colours.dtype) // white_of(alpha.dtype))
    return np.concatenate([colours, alpha], -1)


def _with_samples_settled(image: ImageFile, page: TiffPage) -> ImageFile:
    """Samples stay colours if the only extra one is alpha. Otherwise they become channels."""
    colours = _COLOURS.get(page.photometric)
    if not colours or image.length("S") < colours or page.tags.valueof("InkSet") == _NOT_CMYK:
        return samples_as_channels(image, is_rgb=False)
    extra = image.length("S") - colours
    if not extra:
        return _in_rgb(_colours_last(image), page)
    if extra == 1 and _has_alpha(page):
        image = _in_rgb(_colours_last(image), page)
        # tifffile marks the last of any four planes as alpha, unless it is told otherwise.
        is_doubtful = page.is_shaped and as_rgba(image) is None
        return replace(image, notes=image.notes + (_DOUBTFUL_ALPHA,) * is_doubtful)
    if page.photometric != PHOTOMETRIC.RGB:
        image = _in_rgb(_colours_last(image), page)
    elif extra == 1 and not page.extrasamples and (rgba := as_rgba(_colours_last(image))):
        return rgba  # some writers leave out the tag that would tell
    return samples_as_channels(image, is_rgb=True)


def _colours_last(image: ImageFile) -> ImageFile:
    order = sorted(range(len(image.axes)), key=lambda axis: image.axes[axis] == "S")
    axes = image.axes.replace("S", "") + "S"
    return replace(image, data=Rearranged(image.data, order), axes=axes)


def _in_rgb(image: ImageFile, page: TiffPage) -> ImageFile:
    if page.photometric in (PHOTOMETRIC.SEPARATED, PHOTOMETRIC.CIELAB):
        is_lab = page.photometric == PHOTOMETRIC.CIELAB
        to_rgb = appearance.from_lab() if is_lab else appearance.from_cmyk(image.profile)
        return replace(image, data=Converted(image.data, to_rgb, colours=True), profile=None)
    if page.photometric == PHOTOMETRIC.RGB or is_jpeg(page):
        return image
    white = white_of(image.data.dtype)
    weights = _ratios(page, "YCbCrCoefficients") or _LUMA
    reference = _ratios(page, "ReferenceBlackWhite") or (0, white, *((white + 1) // 2, white) * 2)
    convert = partial(appearance.from_ycbcr, weights, reference)
    return replace(image, data=Converted(image.data, convert, colours=True))


def _ratios(page: TiffPage, tag: str) -> list[float]:
    pairs = page.tags.valueof(tag, ())
    return [above / below for above, below in zip(pairs[::2], pairs[1::2], strict=True)]


def _negative(bits: int, values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind == "u":
        return values.dtype.type(2**bits - 1) - values
    return 1 - values if values.dtype.kind == "f" else ~values
