"""PNG, JPEG and BMP."""

import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import BmpImagePlugin, ExifTags, Image, JpegImagePlugin, PngImagePlugin
from PIL.ImageFile import ImageFile as Picture

from napari_elastica.files import exif
from napari_elastica.files.image import SCREEN_DPI, ImageFile, check_size
from napari_elastica.files.readers.appearance import from_cmyk, upright
from napari_elastica.files.units import MICROMETRE, Quantity, positive
from napari_elastica.files.xmp import with_xmp

INVERTED_KEY = "napari_elastica_inverted"
"""The text by which a PNG of ours says that its palette is an inverted LUT."""

_PNG_SIGNATURE_BYTES = 8
_JPEG_XMP_PREFIX = b"http://ns.adobe.com/xap/1.0/\0"
# Image.open would apply Pillow's own size limit, which is global and lower than ours.
_FORMATS: dict[bytes, Callable[..., Picture]] = {
    b"\x89P": PngImagePlugin.PngImageFile,
    b"\xff\xd8": JpegImagePlugin.JpegImageFile,
    b"BM": BmpImagePlugin.BmpImageFile,
}


def read_picture(path: Path) -> ImageFile:
    """Decode a picture whole, upright, and at its full bit depth."""
    with path.open("rb") as file:
        opener = _FORMATS.get(file.read(2))
        if opener is None:
            raise ValueError("it is not a PNG, JPEG or BMP image")
        file.seek(0)
        picture = opener(file)
        check_size(picture.size, "XY", piece=picture.size)
        dpi, profile = picture.info.get("dpi", (0, 0)), picture.info.get("icc_profile")
        encoded = path.read_bytes() if picture.format == "PNG" else b""
        block = _exif_block(picture, encoded)
        orientation = exif.orientation_in(block) or _orientation_in_xmp(picture)
        tags = with_xmp(exif.from_block(block, orientation), _xmp_packet(picture))
        inverted = (True,) if INVERTED_KEY in picture.info and picture.mode == "P" else ()
        frames = getattr(picture, "n_frames", 1)
        if inverted:  # the palette only shows the values
            pixels = np.asarray(picture)
        elif picture.format == "PNG":  # Pillow cuts 16-bit colour down to 8 bits
            picture.verify()
            pixels = imagecodecs.png_decode(encoded)
        elif picture.mode == "CMYK":
            pixels, profile = from_cmyk(profile)(np.asarray(picture)), None
        else:
            mode = {"1": "L", "L": "L", "RGBA": "RGBA"}.get(picture.mode, "RGB")
            pixels = np.asarray(picture.convert(mode))
    if pixels.ndim == 3 and pixels.shape[2] == 2:
        pixels = pixels[..., [0, 0, 0, 1]]
    elif picture.mode == "P" and pixels.shape[2:] == (3,) and (pixels == pixels[..., :1]).all():
        pixels = pixels[..., 0]
    sizes: dict[str, Quantity] = {}
    if all(positive(dots) and round(dots) not in SCREEN_DPI for dots in dpi):
        for axis, dots in zip("XY", dpi, strict=True):
            sizes[axis] = 25400 / float(dots), MICROMETRE
    notes = (f"it is an animation, and only the first of {frames} frames is read",) * (frames > 1)
    image = ImageFile(pixels, "YXS"[: pixels.ndim], sizes, profile=profile, notes=notes)
    image = upright(image, orientation)
    return replace(image, data=image.data[...], exif=exif.as_block(tags), inverted=inverted)


def _exif_block(picture: Picture, png: bytes) -> bytes:
    """A PNG may have it after its pixels, where Pillow looks only once it has decoded them."""
    at = _PNG_SIGNATURE_BYTES
    while at + 8 <= len(png):
        size, name = struct.unpack_from(">I4s", png, at)
        if name == b"eXIf":
            return png[at + 8 : at + 8 + size]
        at += size + 12
    with suppress(ValueError):  # ImageMagick's text: a name and a length, then hexadecimal digits
        if text := picture.info.get("Raw profile type exif"):
            return bytes.fromhex("".join(text.split()[2:]))
    block = picture.info.get("exif")
    return block if isinstance(block, bytes) else b""


def _xmp_packet(picture: Picture) -> str | bytes | None:
    for _, segment in getattr(picture, "applist", ()):
        if segment.startswith(_JPEG_XMP_PREFIX):
            return bytes(segment[len(_JPEG_XMP_PREFIX) :])
    return picture.info.get("XML:com.adobe.xmp")


def _orientation_in_xmp(picture: Picture) -> int | None:
    """Pillow looks there if it is given no EXIF. A PNG's own getexif would decode all pixels."""
    picture.info["exif"] = b""
    return Image.Image.getexif(picture).get(ExifTags.Base.Orientation)
