"""The script of Copy as Python. It opens its own files, if all that it needs is in files."""

import base64
import math
import textwrap
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

from napari_elastica.job.arrays import load
from napari_elastica.job.layout import Index
from napari_elastica.job.settings import Settings
from napari_elastica.mixing.amounts import MASK
from napari_elastica.result import MIXED
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.export.writing import file_word
from napari_elastica.viewer.opening import how_to_open
from napari_elastica.viewer.scripting import own_channels

# A mask is written into the script if it has no more pixels than this, and packs into so few bytes.
_MAX_MASK_PIXELS, _MAX_MASK_BYTES = 2**25, 50_000

_LIVE = """import napari
from napari_elastica import Parameters, Shading, add_decomposition

viewer = napari.current_viewer()
"""
_OF_ITS_OWN = """import napari
from napari_elastica import Parameters, Shading, add_decomposition, open_layer

# This needs no window. For one, use napari.Viewer() here and end with napari.run().
viewer = napari.current_viewer() or napari.components.ViewerModel()
"""
_ENDING = """for layer in layers:
    print(layer.name, layer.data.shape)
    part = layer.metadata["napari_elastica"]["part"]
    # layer.save(f"{stem}_{{part}}.tif", plugin="napari-elastica")
"""


class Call(NamedTuple):
    """One decomposition to repeat."""

    source: Source
    settings: Settings
    index: Index  # type: ignore[assignment]


class Script(NamedTuple):
    """Python, and why it runs only in napari's console, if that is so."""

    text: str
    limit: str = ""


class _NeedsViewer(Exception):
    """Something exists only in the window."""


def as_python(calls: Sequence[Call]) -> Script:
    """A script that repeats some decompositions."""
    try:
        bodies = [
            _body(call, is_live=False) + _ENDING.format(stem=stem)
            for call, stem in zip(calls, _stems(calls), strict=True)
        ]
    except _NeedsViewer as cause:
        return Script("".join([_LIVE, *(_body(call, is_live=True) for call in calls)]), str(cause))
    imports = "import base64\nimport zlib\n\nimport numpy as np\n"
    has_mask = any(call.source.mask_layer is not None or call.source.mix_mask for call in calls)
    return Script("\n".join([imports * has_mask + _OF_ITS_OWN, *bodies]))


def _stems(calls: Sequence[Call]) -> Iterator[str]:
    """The start of each source's file names, valid on any system and distinct in any case."""
    words = [file_word(call.source.layer.name) or "image" for call in calls]
    are_distinct = len(set(map(str.casefold, words))) == len(words)
    return (word if are_distinct else f"{number}_{word}" for number, word in enumerate(words, 1))


def _body(call: Call, is_live: bool) -> str:
    source, name = call.source, _by_name if is_live else _by_file
    code = {option: repr(value) for option, value in _options(call, is_live).items()}
    lines = []
    if source.mask_layer is not None and is_live:
        code["mask"] = _by_name(source.mask_layer)
        code |= {"invert_mask": "True"} if source.is_mask_inverted else {}
    elif source.mask_layer is not None:
        lines, code["mask"] = _mask_lines("mask", source.mask), "mask"
    if source.mix_mask and MIXED in call.settings.parts:
        code["mix_mask"] = _by_name(source.mix_mask[0]) if is_live else "mix_mask"
        lines += [] if is_live else _mask_lines("mix_mask", source.mix_maps[MASK].data)
    if (field := source.field) and field.flat is not None:
        arrays = ", ".join(f"{name(layer)}.data" for layer in (field.flat, field.dark) if layer)
        code["shading"] = f"Shading{'' if field.is_gain else '.from_fields'}({arrays})"
    lines += [
        "parameters = Parameters(",
        *(f"    {key}={value!r}," for key, value in call.settings.parameters.changes().items()),
        ")",
        "layers = add_decomposition(",
        "    viewer,",
        f"    {name(source.layer)},",
        "    parameters,",
        *(f"    {option}={value}," for option, value in code.items()),
        ")",
    ]
    return "\n".join(lines) + "\n"


def _options(call: Call, is_live: bool) -> dict[str, Any]:
    """The arguments that are plain values. A layer that is opened anew has lost its settings."""
    (source, settings, index), layout = call, call.source.layout
    options: dict[str, Any] = {
        "task": settings.task,
        "preset": settings.preset,
        "method": settings.method,
        "shading": settings.shading,
        "stripes": settings.stripes if settings.stripes or settings.task else None,
        "parts": settings.parts,
        "mix": asdict(settings.mix) if MIXED in settings.parts else None,
        "axes": layout.axes,
        "spacing": None if is_live else layout.spacing,
        "channel_axis": layout.channel_axis,
        "time_axis": layout.time_axis,
        "bleach_axis": layout.bleach_axis if settings.bleach else None,
        "level": source.level or None,
    }
    may_have_channels = layout.outer_axes if not is_live else ()
    has_channels = own_channels(source.layer, layout.axes) is not None
    if layout.channel_axis is None and (may_have_channels or has_channels):
        options["channel_axis"] = False
    if index != layout.index({}):
        options["plane"] = tuple(index[axis].start for axis in layout.outer_axes)
    return {name: value for name, value in options.items() if value is not None}


def _by_name(layer: Any) -> str:
    return f"viewer.layers[{str(layer.name)!r}]"


def _by_file(layer: Image) -> str:
    if (arguments := how_to_open(layer)) is None:
        raise _NeedsViewer(f"'{layer.name}' is not the image of a file")
    return f"open_layer(viewer, {', '.join(map(repr, arguments))})"


def _mask_lines(name: str, mask: Any) -> list[str]:
    """The mask as it lies over the source, packed into text."""
    shape = tuple(mask.shape)
    if math.prod(shape) <= _MAX_MASK_PIXELS:
        packed = zlib.compress(np.packbits(load(mask[tuple(map(slice, shape))])).tobytes())
        if len(packed) <= _MAX_MASK_BYTES:
            return [
                "packed = base64.b64decode(",
                *(f'    "{line}"' for line in textwrap.wrap(base64.b64encode(packed).decode(), 88)),
                ")",
                "bits = np.frombuffer(zlib.decompress(packed), np.uint8)",
                f"{name} = np.unpackbits(bits, count={math.prod(shape)}).reshape{shape}",
            ]
    raise _NeedsViewer("the mask is too large to be written into it")
