"""A small picture of an image with the outlines of what was found."""

import base64
import io

import numpy as np
from PIL import Image, ImageDraw
from skimage import segmentation

from napari_elastica.objects.finding import positions
from napari_elastica.objects.frames import Frames
from napari_elastica.objects.search import Found

_SIDE, _RADIUS = 512, 4
_YELLOW = (255, 220, 0)


def outlined(found: Found, frames: Frames) -> str:
    """The middle frame as a JPEG in base 64. Of a volume it shows the strongest value in depth."""
    every = list(frames)
    at, depth = every[len(every) // 2], tuple(range(len(frames.layout.axes) - 2))
    values, missing = frames.read(frames.foreground, at)
    values = np.where(missing, 0, values)
    values = values.min(depth) if (frames.parameters.polarity or 0) < 0 else values.max(depth)
    low, high = np.quantile(values, [0.005, 0.998])
    gray = np.rint(255 * ((values - low) / (high - low or 1)).clip(0, 1)).astype(np.uint8)
    zoom = _SIDE / max(gray.shape)
    size = max(round(gray.shape[1] * zoom), 1), max(round(gray.shape[0] * zoom), 1)
    picture = Image.fromarray(gray).resize(size, Image.Resampling.BILINEAR).convert("RGB")
    if found.labels is not None:
        labels = Image.fromarray(found.labels[at].max(depth)).resize(size, Image.Resampling.NEAREST)
        outlines = segmentation.find_boundaries(np.asarray(labels), mode="inner")
        picture.paste(_YELLOW, mask=Image.fromarray(outlines))
    else:
        points, outer = positions(found.table, frames), list(frames.layout.outer_axes)
        points = points[(points[:, outer] == [at[axis] for axis in outer]).all(axis=1)]
        draw = ImageDraw.Draw(picture)
        for y, x in (points[:, frames.layout.axes[-2:]] + 0.5) * zoom:
            draw.ellipse((x - _RADIUS, y - _RADIUS, x + _RADIUS, y + _RADIUS), outline=_YELLOW)
    picture.save(buffer := io.BytesIO(), "JPEG", quality=80, subsampling=0)
    return base64.b64encode(buffer.getvalue()).decode()
