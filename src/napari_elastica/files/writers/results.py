"""Write parts as files, whole or not at all."""

import math
import os
import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from napari_elastica.blocks.computing import Compute, Report, as_dask, compute_here
from napari_elastica.files.image import ImageFile
from napari_elastica.files.sources import SourceGuard, stamp_sources
from napari_elastica.files.writers.omezarr import lay_out_zarr
from napari_elastica.files.writers.output import Output, Record, Result, is_picture
from napari_elastica.files.writers.pictures import lay_out_picture
from napari_elastica.files.writers.tiff import lay_out_imagej, lay_out_tiff
from napari_elastica.job.machine import count_workers
from napari_elastica.parameters import check_choice
from napari_elastica.storage.references import files_behind
from napari_elastica.storage.staging import staged_together
from napari_elastica.storage.stamps import Stamps

_BLOCK_SIDE = 2048
# After the last block, pyramids and PNG or JPEG files still take some time.
_SHARE_OF_BLOCKS = 0.95


class Format(NamedTuple):
    """A kind of file that results are written as."""

    suffixes: tuple[str, ...]
    """A batch uses the first."""
    lay_out: Callable[[Result, Path], Output]
    compresses: bool = True
    has_floats: bool = True


FORMATS = {
    "tif": Format((".tif", ".tiff"), lay_out_tiff, compresses=False),
    "imagej": Format((".tif", ".tiff"), lay_out_imagej, compresses=False),
    "png": Format((".png",), partial(lay_out_picture, "PNG"), has_floats=False),
    "jpeg": Format((".jpg", ".jpeg"), partial(lay_out_picture, "JPEG"), has_floats=False),
    "zarr": Format((".ome.zarr", ".zarr"), partial(lay_out_zarr, "0.5")),
    "zarr-0.4": Format((".ome.zarr", ".zarr"), partial(lay_out_zarr, "0.4")),
}


def write_result(
    path: Path,
    image: ImageFile,
    record: Record,
    *,
    format: str | None = None,
    dtype: DTypeLike | None = None,
    overwrite: bool = False,
    report: Report = lambda _: None,
) -> int:
    """Write one part, in memory or lazy, and return how many of its values were clipped.

    The format is by default the one that the path's extension stands for. ``dtype`` is the type
    of the source, which pictures are then written in; without it, all parts are float32.
    """
    format = format or _format_of(path)
    check_choice("format", format, FORMATS)
    if len(image.axes) != len(image.data.shape) or not set("YX") <= set(image.axes):
        raise ValueError(f"the axes {image.axes!r} do not describe shape {image.data.shape}")
    sources = files_behind(image.data)
    SourceGuard(sources).check(path)
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists")
    image = replace(image, data=in_blocks(image))
    result = Result(image, record, stored_type(record.get("part"), dtype))
    check_room(path.parent, format, image.data.shape, [result.dtype])
    compute = partial(compute_here, count_workers(None))
    lay_out = partial(FORMATS[format].lay_out, result)
    stamps = stamp_sources(sources, close=True)
    return write_together({path: lay_out}, overwrite, compute, report, stamps)[path]


def write_together(
    outputs: Mapping[Path, Callable[[Path], Output]],
    overwrite: bool,
    compute: Compute,
    report: Report,
    sources: Stamps,
) -> dict[Path, int]:
    """Lay out files under hidden names, fill them in one pass, and move them into place.

    None is moved if a source has changed. Returns the number of clipped values in each.
    """

    def after_block(share: float) -> None:
        sources.check_stores()
        report(share * _SHARE_OF_BLOCKS)

    def run(more: Sequence[Any]) -> Sequence[Any]:
        return compute(more, lambda _: report(_SHARE_OF_BLOCKS))

    with staged_together(outputs, overwrite) as hidden, sources.checked():
        begun = {path: lay_out(hidden[path]) for path, lay_out in outputs.items()}
        work = [collection for output in begun.values() for collection in output.work]
        results = iter(compute(work, after_block))
        return {
            path: output.finish(list(islice(results, len(output.work))), run)
            for path, output in begun.items()
        }


def stored_type(part: str | None, source: DTypeLike | None) -> np.dtype[Any]:
    """The type to write a part in: that of its source if one is given and it is a picture."""
    if source is None or not is_picture(part) or np.dtype(source).name == "float16":
        return np.dtype(np.float32)
    return np.dtype(np.uint8) if np.dtype(source).kind == "b" else np.dtype(np.dtype(source).name)


def in_blocks(image: ImageFile) -> da.Array:
    """An image's pixels as a dask array, in blocks that are equal but for the last."""
    if not isinstance(image.data, da.Array):
        return as_dask(image.data, tuple(_BLOCK_SIDE if a in "YXS" else 1 for a in image.axes))
    return image.data.rechunk(tuple(map(max, image.data.chunks)))


def check_room(
    folder: Path, format: str, shape: Sequence[int], types: Iterable[np.dtype[Any]]
) -> None:
    """Raise an error if the disk has too little free space."""
    needed = math.prod(shape) * sum(dtype.itemsize for dtype in types)
    # A real image seldom compresses to less than half.
    needed //= 2 if FORMATS[format].compresses else 1
    if needed > (free := shutil.disk_usage(folder).free):
        raise OSError(
            f"its parts need {needed / 1e9:.3g} GB, but {folder} has {free / 1e9:.3g} GB free"
        )


def _format_of(path: Path) -> str:
    for name, form in FORMATS.items():
        if path.name.lower().endswith(form.suffixes):
            return name
    known = dict.fromkeys(form.suffixes[0] for form in FORMATS.values())
    raise ValueError(f"cannot tell a format from the name {path.name}; use {', '.join(known)}")
