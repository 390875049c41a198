"""A PNG of an image and its parts side by side."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont, PngImagePlugin

from napari_elastica.display import contrast_limits
from napari_elastica.files.settings import RECORD_KEY
from napari_elastica.files.writers.output import Output, Record, Run
from napari_elastica.job.layout import Index, Layout

_SIDE, _CAPTION, _GAP = 512, 26, 6
_MAX_CHANNELS = 6


def lay_out_figure(
    layout: Layout,
    panels: Mapping[str, da.Array],
    record: Record,
    multiplicative: bool,
    inverted: Sequence[bool],
    path: Path,
) -> Output:
    """A figure with a column for each of the arrays, and a row for each channel."""

    def finish(results: Sequence[Any], _: Run) -> int:
        figure = _draw(layout, dict(zip(panels, results, strict=True)), multiplicative, inverted)
        notes = PngImagePlugin.PngInfo()
        notes.add_text(RECORD_KEY, json.dumps(record))
        figure.save(path, "PNG", pnginfo=notes)
        return 0

    index = _shown_index(layout)  # what is shown is copied, so that whole blocks can be freed
    return Output([panel[index].map_blocks(np.array) for panel in panels.values()], finish)


def _shown_index(layout: Layout) -> Index:
    """The pixels that a figure shows: the middle plane of the first channels, thinned out."""
    middles = (*layout.outer_axes, *layout.axes[:-2])
    cuts = {axis: slice(layout.shape[axis] // 2, layout.shape[axis] // 2 + 1) for axis in middles}
    if layout.channel_axis is not None:
        cuts[layout.channel_axis] = slice(0, min(layout.channels, _MAX_CHANNELS))
    step = max(1, max(layout.pixels[-2:]) // (2 * _SIDE))
    cuts |= {axis: slice(0, layout.shape[axis], step) for axis in layout.axes[-2:]}
    return layout.index(cuts)


def _draw(
    layout: Layout, panels: dict[str, NDArray[Any]], multiplicative: bool, inverted: Sequence[bool]
) -> Image.Image:
    scale = _SIDE / max(layout.pixels[-2:])
    height, width = (max(1, round(scale * length)) for length in layout.pixels[-2:])
    rows, pitch = min(layout.channels, _MAX_CHANNELS), max(width, 260) + _GAP
    figure = Image.new("RGB", (len(panels) * pitch - _GAP, rows * (height + _CAPTION)), "white")
    draw, font = ImageDraw.Draw(figure), ImageFont.load_default(15)
    for column, (name, panel) in enumerate(panels.items()):
        for row in range(rows):
            unit = panel if layout.channel_axis is None else panel.take([row], layout.channel_axis)
            plane = np.ma.filled(layout.view(unit).astype(float), np.nan)
            plane = plane.reshape(layout.colours, *plane.shape[-2:])
            low, high = contrast_limits(plane, name, multiplicative)
            shares = np.clip((plane - low) / (high - low), 0, 1)
            shares = 1 - shares if inverted and inverted[row] else shares
            levels = np.nan_to_num(shares * 255 + 0.5)
            pixels = np.moveaxis(np.broadcast_to(levels, (3, *plane.shape[1:])), 0, -1)
            x, y = column * pitch, row * (height + _CAPTION)
            picture = Image.fromarray(pixels.astype(np.uint8)).resize((width, height))
            figure.paste(picture, (x, y + _CAPTION))
            draw.text((x + 2, y + 4), f"{name}  ({low:.3g} to {high:.3g})", "black", font)
    return figure
