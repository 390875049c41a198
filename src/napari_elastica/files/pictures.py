"""PNG, JPEG and BMP."""

from collections.abc import Callable
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import BmpImagePlugin, ExifTags, ImageOps, JpegImagePlugin, PngImagePlugin
from PIL.ImageFile import ImageFile as Picture

from napari_elastica.files.image import MICROMETRE, SCREEN_DPI, ImageFile, check_size, positive
from napari_elastica.files.logs import captured_log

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
        dpi = picture.info.get("dpi", (0, 0))
        if picture.format == "PNG":  # Pillow cuts 16-bit colour down to 8 bits
            picture.verify()
            with captured_log("imagecodecs"):  # it warns of colour profiles, which are not used
                pixels = imagecodecs.png_decode(path.read_bytes())
        else:
            if picture.getexif().get(ExifTags.Base.Orientation, 1) > 4:
                dpi = dpi[::-1]
            upright = ImageOps.exif_transpose(picture)
            mode = {"1": "L", "L": "L", "RGBA": "RGBA"}.get(upright.mode, "RGB")
            pixels = np.asarray(upright.convert(mode))
    if pixels.ndim == 3 and pixels.shape[2] == 2:
        pixels = pixels[..., [0, 0, 0, 1]]
    elif picture.mode == "P" and pixels.shape[2] == 3 and (pixels == pixels[..., :1]).all():
        pixels = pixels[..., 0]
    sizes: dict[str, tuple[float, str | None]] = {}
    if all(positive(dots) and round(dots) not in SCREEN_DPI for dots in dpi):
        sizes = {
            axis: (25400 / float(dots), MICROMETRE) for axis, dots in zip("XY", dpi, strict=True)
        }
    return ImageFile(pixels, "YXS"[: pixels.ndim], sizes)
