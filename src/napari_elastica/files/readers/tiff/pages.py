"""Read a box of one TIFF page, from the file that the page is in."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG, TIFF, TiffFrame, TiffPage

from napari_elastica.files.image import check_size
from napari_elastica.files.lazy import paste
from napari_elastica.files.raw import TRUNCATED, RawArray
from napari_elastica.job.layout import Index
from napari_elastica.storage.logs import quietly

Page = TiffPage | TiffFrame


def file_of(page: Page) -> Path:
    """The file that holds a page. In a set, it is not always the one that was opened."""
    return Path(page.parent.filehandle.path)


@contextmanager
def reopened(page: Page) -> Iterator[None]:
    """Have a page's file open, since tifffile reads long tags only when they are asked for."""
    handle = page.parent.filehandle
    was_closed = handle.closed
    handle.open()
    try:
        yield
    finally:
        if was_closed:
            handle.close()


def page_reader(page: Page, shape: tuple[int, ...]) -> Callable[[Index], NDArray[Any]]:
    """Check that a page is whole, and return a function that reads it. No file stays open.

    The shape may differ from the page's own by axes of length 1.
    """
    key = _keyframe(page)
    check_size(key.shape, key.axes, piece=() if key.is_final else key.chunks[:2])
    if len(page.dataoffsets) < (1 if key.is_final else math.prod(key.chunked)):
        raise ValueError("it is truncated: some of its strips or tiles are missing")
    ends = list(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)))
    is_raw = key.is_final and list(page.dataoffsets[1:]) == ends[:-1]
    end = page.dataoffsets[0] + key.nbytes if is_raw else max(ends)
    if end > page.parent.filehandle.size:
        raise ValueError(TRUNCATED)
    if [n for n in shape if n > 1] != [n for n in key.shape if n > 1]:
        raise ValueError(f"it has a page of shape {key.shape} where it declares {shape}")
    if is_raw:
        return partial(_read_raw, page, shape)
    if key.photometric == PHOTOMETRIC.YCBCR and key.is_subsampled and not is_jpeg(key):
        return partial(_decode, page, partial(_with_full_chroma, key), shape)
    with reopened(key):
        return partial(_decode, page, key.decode, shape)


def is_jpeg(page: TiffPage) -> bool:
    """Whether a page goes through the JPEG decoder, which turns YCbCr into RGB."""
    jpegs = COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY
    return page.compression in jpegs and page.planarconfig == PLANARCONFIG.CONTIG


def is_min_white(page: TiffPage) -> bool:
    """Whether a page says that 0 is white. tifffile also assumes so where it says nothing."""
    return page.photometric == PHOTOMETRIC.MINISWHITE and "PhotometricInterpretation" in page.tags


def _keyframe(page: Page) -> TiffPage:
    if page.keyframe is None or page.keyframe.dtype is None:
        raise ValueError("its pixels are of a type that cannot be decoded")
    return page.keyframe


def _read_raw(page: Page, shape: tuple[int, ...], box: Index) -> NDArray[Any]:
    dtype = np.dtype(page.dtype).newbyteorder(page.parent.byteorder)
    return RawArray(file_of(page), page.dataoffsets[0], shape, dtype)[box]


def _decode(
    page: Page, decode: Callable[..., Any], shape: tuple[int, ...], box: Index
) -> NDArray[Any]:
    key = _keyframe(page)
    # tifffile's full shape is: samples in planes, depth, rows, columns, samples in a pixel.
    given = (cut for cut, length in zip(box, shape, strict=True) if length > 1)
    cuts = [next(given) if length > 1 else slice(0, 1) for length in key.shaped]
    piece = (key.tiledepth, key.tilelength, key.tilewidth)
    sides = (1, *(piece if key.is_tiled else (1, key.rowsperstrip, key.imagewidth)))
    grid = [-(-length // side) for length, side in zip(key.shaped, sides, strict=False)]
    crossed = [range(c.start // n, -(-c.stop // n)) for c, n in zip(cuts, sides, strict=False)]
    values = np.zeros([cut.stop - cut.start for cut in cuts], key.dtype)
    tables = {"jpegtables": page.jpegtables, "jpegheader": key.jpegheader}
    with quietly(), file_of(page).open("rb") as file:
        for position in product(*crossed):
            number = int(np.ravel_multi_index(position, grid))
            if page.dataoffsets[number] and page.databytecounts[number]:  # else it is blank
                file.seek(page.dataoffsets[number])
                segment = decode(file.read(page.databytecounts[number]), number, **tables)[0]
                corner = (*np.multiply(position, sides), 0)
                paste(np.asarray(segment)[np.newaxis], corner, values, tuple(cuts))
    return values.reshape([cut.stop - cut.start for cut in box])


def _with_full_chroma(key: TiffPage, packed: bytes, *_: Any, **__: Any) -> tuple[NDArray[Any]]:
    """Decode subsampled YCbCr, which tifffile refuses. A cell holds its Y, then one Cb and Cr."""
    across, down = key.subsampling or (2, 2)
    if key.dtype != np.uint8 or key.planarconfig != PLANARCONFIG.CONTIG or key.predictor != 1:
        raise ValueError("its kind of subsampled YCbCr cannot be decoded")
    data = np.frombuffer(TIFF.DECOMPRESSORS[key.compression](packed), np.uint8)
    groups = data.reshape(-1, -(-(key.tilewidth or key.imagewidth) // across), across * down + 2)
    luma = groups[..., :-2].reshape(*groups.shape[:2], down, across).swapaxes(1, 2)
    chroma = groups[..., -2:].repeat(down, 0).repeat(across, 1)
    return (np.dstack([luma.reshape(chroma.shape[:2]), chroma])[np.newaxis],)
