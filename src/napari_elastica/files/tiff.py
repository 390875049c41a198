"""TIFF in: plain, ImageJ and OME, read piece by piece."""

import re
import threading
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
import zarr
from numpy.typing import NDArray

from napari_elastica.files.image import (
    MICROMETRE,
    SCREEN_DPI,
    SECOND,
    ImageFile,
    check_size,
    positive,
)
from napari_elastica.files.logs import captured_log
from napari_elastica.files.raw import RawArray
from napari_elastica.job.arrays import ArrayLike

_IN_MICROMETRES = {
    **dict.fromkeys(("µm", "μm", "um", "micron", "microns", r"\u00B5m", MICROMETRE), 1.0),
    "Å": 1e-4,
    "nm": 1e-3,
    "mm": 1e3,
    "cm": 1e4,
    "m": 1e6,
    "in": 25400.0,
    "inch": 25400.0,
}
_IN_SECONDS = {
    "ms": 1e-3,
    "s": 1.0,
    "sec": 1.0,
    SECOND: 1.0,
    "min": 60.0,
    "h": 3600.0,
    "hr": 3600.0,
}
_DAMAGE = re.compile(
    "invalid (page|offset to first)|corrupted|failed to read|is missing|series expected"
)


def read_tiff(path: Path) -> ImageFile:
    """Open the first image of a TIFF at full resolution."""
    # tifffile logs damage, and goes on with what it could read.
    with captured_log("tifffile") as complaints, tifffile.TiffFile(path) as tiff:
        if not tiff.series:
            raise ValueError("it is truncated or holds no image")
        series = tiff.series[0]
        page, shape, axes = series.keyframe, tuple(series.shape), series.axes
        check_size(shape, axes, piece=() if series.dataoffset else page.chunks[:2])
        data: ArrayLike
        if series.dataoffset:
            dtype = np.dtype(tiff.byteorder + series.dtype.char)
            data = RawArray(path.absolute(), series.dataoffset, shape, dtype)
        else:
            _check_complete(series)
            data = _DecodedArray(path.absolute(), shape, series.dtype)
        sizes = _sizes(tiff)
        # ImageJ and OME use a palette only to tint measured values.
        is_painted = page.photometric == tifffile.PHOTOMETRIC.PALETTE
        palette = page.colormap if is_painted and not (tiff.is_imagej or tiff.is_ome) else None
        is_colour = page.photometric in (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)
    for complaint in filter(_DAMAGE.search, complaints):
        raise ValueError(f"it is truncated or damaged ({complaint.rpartition('> ')[2]})")
    if "Y" not in axes or "X" not in axes:
        raise ValueError(f"its axes are {axes}, without both Y and X")
    if palette is not None:
        check_size(shape, axes, piece=shape)
        return ImageFile(palette.T[data[...]], axes + "S", sizes)
    if "S" in axes and not (is_colour and shape[axes.index("S")] in (3, 4)):
        axes = axes.replace("S", "Q" if "C" in axes else "C")
    elif "S" in axes[:-1]:
        data, axes = _ColourLast(data, axes.index("S")), axes.replace("S", "") + "S"
    return ImageFile(data, axes, sizes)


class _DecodedArray:
    """Compressed or scattered pixels. Each process opens the file for itself."""

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.path, self.shape, self.dtype, self.ndim = path, shape, dtype, len(shape)
        self._lock = threading.Lock()
        self._tiff: tifffile.TiffFile | None = None

    def __getitem__(self, index: Any) -> NDArray[Any]:
        with self._lock:
            if self._tiff is None:
                self._tiff = tifffile.TiffFile(self.path)
                self._array = zarr.open_array(self._tiff.series[0].aszarr(level=0), mode="r")
        return np.asarray(self._array[index])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path, self.shape, self.dtype)

    def __del__(self) -> None:
        if self._tiff is not None:
            self._tiff.close()


class _ColourLast:
    """Planar RGB, seen with its colours last. It takes a slice for every axis."""

    def __init__(self, planar: ArrayLike, axis: int) -> None:
        self._planar, self._axis = planar, axis
        self.shape = (*planar.shape[:axis], *planar.shape[axis + 1 :], planar.shape[axis])
        self.dtype, self.ndim = planar.dtype, planar.ndim

    def __getitem__(self, index: tuple[slice, ...]) -> NDArray[Any]:
        own = (*index[: self._axis], index[-1], *index[self._axis : -1])
        return np.moveaxis(self._planar[own], self._axis, -1)


def _check_complete(series: tifffile.TiffPageSeries) -> None:
    expected = np.prod(series.keyframe.chunked)
    for page in series.pages:
        if page is None or len(page.dataoffsets) < expected:
            raise ValueError("it is truncated: some of its planes or strips are missing")
        if max(np.add(page.dataoffsets, page.databytecounts)) > page.parent.filehandle.size:
            raise ValueError("it is truncated: it is shorter than its header says")


def _sizes(tiff: tifffile.TiffFile) -> dict[str, tuple[float, str | None]]:
    found: dict[str, tuple[Any, Any]] = {}
    page, imagej = tiff.series[0].keyframe, tiff.imagej_metadata or {}
    unit = imagej.get("unit") or {2: "inch", 3: "cm", 4: "mm", 5: "um"}.get(page.resolutionunit)
    for letter, dots in zip("XY", page.resolution, strict=True):
        is_placeholder = positive(dots) and round(dots, 1) in SCREEN_DPI and not imagej.get("unit")
        if positive(dots) and f"{letter}Resolution" in page.tags and not is_placeholder:
            found[letter] = 1 / dots, unit
    found["Z"] = imagej.get("spacing"), imagej.get("zunit", unit)
    found["T"] = imagej.get("finterval"), imagej.get("tunit", "s")
    pixels = ElementTree.fromstring(tiff.ome_metadata or "<a/>").find(".//{*}Pixels")
    if pixels is not None:
        names = {"T": "TimeIncrement"} | {letter: f"PhysicalSize{letter}" for letter in "ZYX"}
        for letter, name in names.items():
            if name in pixels.attrib:
                default = "s" if letter == "T" else "µm"
                found[letter] = pixels.get(name), pixels.get(f"{name}Unit", default)
    for own in tiff.shaped_metadata or ():
        found |= {letter: tuple(size) for letter, size in own.get("steps", {}).items()}

    sizes: dict[str, tuple[float, str | None]] = {}
    for letter, (value, name) in found.items():
        factors, common = (_IN_SECONDS, SECOND) if letter == "T" else (_IN_MICROMETRES, MICROMETRE)
        if step := positive(value):
            sizes[letter] = (step * factors[name], common) if name in factors else (step, None)
    return sizes
