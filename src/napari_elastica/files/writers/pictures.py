"""Write PNG and JPEG, which hold one plane of unsigned integers."""

import io
import json
import math
import struct
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import Image, PngImagePlugin

from napari_elastica.files import exif
from napari_elastica.files.image import MAX_PIECE_PIXELS, ImageFile
from napari_elastica.files.readers.appearance import white_of
from napari_elastica.files.readers.pictures import INVERTED_KEY
from napari_elastica.files.settings import RECORD_KEY
from napari_elastica.files.units import MICROMETRE, convert
from napari_elastica.files.writers.output import Output, Record, Result, Run, fit

_PNG_SIGNATURE, _PNG_HEADER, _AFTER_PNG_HEADER = slice(8), slice(16, 29), 33
_COLOUR_TYPE, _PALETTE = 9, 3
_JPEG_SEGMENT_BYTES = 65533
_JPEG_QUALITY = 95


def lay_out_picture(form: str, result: Result, path: Path) -> Output:
    """A PNG of 8 or 16 bits, or a JPEG, which has 8 bits and no alpha."""
    types = (np.uint8, np.uint16) if form == "PNG" else (np.uint8,)
    image, write = result.image, _write_png if form == "PNG" else _write_jpeg
    shape = [image.length(letter) for letter in "YXS" if letter in image.axes]
    if (planes := math.prod(image.data.shape) // math.prod(shape)) > 1:
        raise ValueError(f"{form} holds one plane, and this has {planes}; use the format tif")
    if math.prod(shape[:2]) > MAX_PIECE_PIXELS:
        raise ValueError(f"{form} is written in one piece, and this is too large; use tif or zarr")

    def finish(results: Sequence[Any], _: Run) -> int:
        order = sorted(range(len(image.axes)), key=lambda axis: "YXS".find(image.axes[axis]))
        values, record = results[0].transpose(order).reshape(shape), result.record
        if form == "PNG" and image.is_premultiplied and shape[2:] == [4] and result.is_picture:
            values = _divided_by_alpha(values, white_of(result.dtype))
        if result.dtype in types and result.is_picture:
            pixels, clipped = fit(values, result.dtype)
        else:
            pixels, record, clipped = *_stretched(values, result, np.dtype(types[-1])), 0
        if form == "JPEG" and any(image.inverted):  # it has no palette, and is only for viewing
            pixels, record = ~pixels, record | {"range": record.get("range", [0, 255])[::-1]}
        write(path, pixels, result, json.dumps(record))
        return clipped

    return Output([image.data], finish)


def _divided_by_alpha(values: NDArray[Any], opaque: float) -> NDArray[Any]:
    """Undo premultiplied alpha, which PNG does not support."""
    alpha = values[..., 3:]
    opacity = np.where(alpha > 0, alpha / max(opaque, alpha.max()), 1)
    return np.concatenate([values[..., :3] / opacity, alpha], -1)


def _stretched(
    values: NDArray[Any], result: Result, dtype: np.dtype[Any]
) -> tuple[NDArray[Any], Record]:
    """Stretch values to an integer type, and record which values black and white stand for."""
    if values.ndim == 3 and not result.is_picture:
        values = values[..., :3]  # the alpha of a signed part is 0
    known = values[np.isfinite(values)]
    low, high = float(known.min(initial=0)), float(known.max(initial=0))
    if not result.is_picture and low < 0:
        low, high = -max(-low, high), max(-low, high)
    elif values.ndim == 3 or high == low:
        high = max(high, 65535.0 if result.dtype == np.uint16 else 1.0)
    levels = (values.astype(float) - low) * (np.iinfo(dtype).max / (high - low))
    return fit(levels, dtype)[0], result.record | {"range": [low, high]}


def _dots_per_metre(image: ImageFile) -> list[int]:
    sizes = [convert(letter, image.sizes.get(letter, (1, None))) for letter in "XY"]
    dots = [round(1e6 / step) for step, unit in sizes if unit == MICROMETRE]
    return dots if len(dots) == 2 and all(0 < count < 2**31 for count in dots) else []


def _write_png(path: Path, pixels: NDArray[Any], result: Result, record: str) -> None:
    # Pillow cannot write 16-bit colour, and imagecodecs cannot add chunks.
    encoded = bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
    chunks, header = io.BytesIO(), bytearray(encoded[_PNG_HEADER])
    # A palette shows gray inverted and keeps its values, but only in 8 bits.
    is_inverted = any(result.image.inverted) and pixels.ndim == 2 and pixels.dtype == np.uint8
    if is_inverted:
        header[_COLOUR_TYPE] = _PALETTE
    chunks.write(encoded[_PNG_SIGNATURE])
    PngImagePlugin.putchunk(chunks, b"IHDR", bytes(header))
    if is_inverted:
        PngImagePlugin.putchunk(chunks, b"PLTE", bytes(np.arange(256, dtype="u1")[::-1].repeat(3)))
        PngImagePlugin.putchunk(chunks, b"tEXt", f"{INVERTED_KEY}\0true".encode())
    elif result.profile:
        PngImagePlugin.putchunk(chunks, b"iCCP", b"ICC profile\0\0", zlib.compress(result.profile))
    if result.image.exif:
        PngImagePlugin.putchunk(chunks, b"eXIf", result.image.exif)
    if dots := _dots_per_metre(result.image):
        PngImagePlugin.putchunk(chunks, b"pHYs", struct.pack(">IIB", *dots, 1))
    PngImagePlugin.putchunk(chunks, b"tEXt", f"{RECORD_KEY}\0{record}".encode())
    path.write_bytes(chunks.getvalue() + encoded[_AFTER_PNG_HEADER:])


def _write_jpeg(path: Path, pixels: NDArray[Any], result: Result, record: str) -> None:
    dpi = [dots * 0.0254 for dots in _dots_per_metre(result.image)]
    block = exif.shortened(result.image.exif or b"", _JPEG_SEGMENT_BYTES - len(exif.JPEG_PREFIX))
    Image.fromarray(pixels[..., :3] if pixels.ndim == 3 else pixels).save(
        path,
        "JPEG",
        quality=_JPEG_QUALITY,
        subsampling=0,
        icc_profile=result.profile,
        exif=block and exif.JPEG_PREFIX + block,
        comment=f'{{"{RECORD_KEY}": {record}}}',
        dpi=dpi if dpi and max(dpi) < 2**16 else (0, 0),
    )
