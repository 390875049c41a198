"""PNG, JPEG and BMP."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import BmpImagePlugin, ExifTags, Image, JpegImagePlugin, PngImagePlugin
from PIL.ImageFile import ImageFile as Picture

from napari_elastica.files.image import SCREEN_DPI, ImageFile, check_size
from napari_elastica.files.readers.appearance import from_cmyk, upright
from napari_elastica.files.units import MICROMETRE, Quantity, positive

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
        # A PNG's own getexif would decode all of it once more.
        orientation = Image.Image.getexif(picture).get(ExifTags.Base.Orientation)
        frames = getattr(picture, "n_frames", 1)
        if picture.format == "PNG":  # Pillow cuts 16-bit colour down to 8 bits
            picture.verify()
            pixels = imagecodecs.png_decode(path.read_bytes())
        elif picture.mode == "CMYK":
            pixels, profile = from_cmyk(profile)(np.asarray(picture)), None
        else:
            mode = {"1": "L", "L": "L", "RGBA": "RGBA"}.get(picture.mode, "RGB")
            pixels = np.asarray(picture.convert(mode))
    if pixels.ndim == 3 and pixels.shape[2] == 2:
        pixels = pixels[..., [0, 0, 0, 1]]
    elif picture.mode == "P" and pixels.shape[2] == 3 and (pixels == pixels[..., :1]).all():
        pixels = pixels[..., 0]
    sizes: dict[str, Quantity] = {}
    if all(positive(dots) and round(dots) not in SCREEN_DPI for dots in dpi):
        sizes = {
            axis: (25400 / float(dots), MICROMETRE) for axis, dots in zip("XY", dpi, strict=True)
        }
    notes = (f"it is an animation, and only the first of {frames} frames is read",) * (frames > 1)
    image = ImageFile(pixels, "YXS"[: pixels.ndim], sizes, profile=profile, notes=notes)
    image = upright(image, orientation)
    return replace(image, data=image.data[...])
