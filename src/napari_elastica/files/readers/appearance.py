"""Make stored pixels look as a viewer shows them: in RGB, and upright."""

import io
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageCms

from napari_elastica.files.image import ImageFile
from napari_elastica.files.lazy import Rearranged

Convert = Callable[[NDArray[Any]], NDArray[Any]]
# The stored axes that run backwards. From 5 on, rows and columns also change places.
_FLIPS = {2: "X", 3: "YX", 4: "Y", 5: "", 6: "Y", 7: "YX", 8: "X"}


def white_of(dtype: np.dtype[Any]) -> float:
    """The value of a full sample."""
    return np.iinfo(dtype).max if dtype.kind in "iu" else 1


def from_cmyk(profile: bytes | None) -> Convert:
    """A function from CMYK to sRGB, by the file's profile if it has one that works."""
    with suppress(OSError, ImageCms.PyCMSError):
        return _managed(ImageCms.ImageCmsProfile(io.BytesIO(profile or b"")), "CMYK")
    return _from_ideal_inks


def from_lab() -> Convert:
    """A function from CIELAB to sRGB."""
    return _managed(ImageCms.createProfile("LAB"), "LAB")


def _managed(profile: Any, mode: str) -> Convert:
    transform = ImageCms.buildTransform(profile, ImageCms.createProfile("sRGB"), mode, "RGB")

    def convert(values: NDArray[Any]) -> NDArray[Any]:
        # Pillow applies profiles in 8 bits only.
        scale = white_of(values.dtype) / 255
        samples = _like(values[..., : len(mode)] / scale, np.dtype(np.uint8))
        row = Image.frombytes(mode, (samples.size // len(mode), 1), samples.tobytes())
        colours = np.asarray(transform.apply(row)).reshape(*values.shape[:-1], 3) * scale
        return np.concatenate([_like(colours, values.dtype), values[..., len(mode) :]], -1)

    return convert


def _from_ideal_inks(values: NDArray[Any]) -> NDArray[Any]:
    white = white_of(values.dtype)
    colours = (white - values[..., :3]) * (1 - values[..., 3:4] / white)
    return np.concatenate([_like(colours, values.dtype), values[..., 4:]], -1)


def from_ycbcr(
    weights: Sequence[float], reference: Sequence[float], values: NDArray[Any]
) -> NDArray[Any]:
    """RGB, given the share of each colour in Y, and the codes for zero and full in each sample."""
    white = white_of(values.dtype)
    zero, full = np.reshape(reference, (3, 2)).T
    spans = np.array([white, white // 2, white // 2]) / (full - zero)
    luma, blue, red = np.moveaxis((values[..., :3] - zero) * spans, -1, 0)
    red, blue = luma + red * (2 - 2 * weights[0]), luma + blue * (2 - 2 * weights[2])
    green = (luma - weights[0] * red - weights[2] * blue) / weights[1]
    colours = _like(np.stack([red, green, blue], -1), values.dtype)
    return np.concatenate([colours, values[..., 3:]], -1)


def _like(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    rounded = values if dtype.kind == "f" else np.rint(values).clip(0, white_of(dtype))
    return rounded.astype(dtype)


def upright(image: ImageFile, orientation: Any) -> ImageFile:
    """An image turned as the Orientation tag of TIFF and EXIF asks."""
    if orientation not in _FLIPS:
        return image
    order, y, x = list(range(len(image.axes))), image.axes.index("Y"), image.axes.index("X")
    sizes = image.sizes
    if orientation > 4:
        order[y], order[x] = x, y
        sizes = {{"X": "Y", "Y": "X"}.get(letter, letter): size for letter, size in sizes.items()}
    flipped = [image.axes.index(letter) for letter in _FLIPS[orientation]]
    return replace(image, data=Rearranged(image.data, order, flipped), sizes=sizes)
