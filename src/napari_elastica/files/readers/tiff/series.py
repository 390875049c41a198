"""Find the images among a TIFF's pages."""

import math
import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from tifffile import TiffFile, TiffPage, TiffPageSeries

from napari_elastica.files.contents import Contents, Scene, from_planes, leniently, listed
from napari_elastica.files.image import OTHER, ImageFile, check_size
from napari_elastica.files.limits import check_header
from napari_elastica.files.raw import TRUNCATED, RawArray
from napari_elastica.files.readers.tiff import micromanager
from napari_elastica.files.readers.tiff.description import described, with_exif, with_json
from napari_elastica.files.readers.tiff.ome import DataSet, with_ome
from napari_elastica.files.readers.tiff.pages import Page, file_of, page_reader, reopened
from napari_elastica.files.readers.tiff.photometry import as_shown
from napari_elastica.files.readers.tiff.scanimage import arrange, with_scanimage

_EXTRAS = ("thumbnail", "label", "macro", "label image", "macro image", "thumbnail image")
_SLIDES = ("svs", "ndpi", "qpi", "bif", "philips", "avs")
# In these, tifffile guesses from sizes alone which pages are levels of a pyramid.
_UNDESCRIBED = ("generic", "shaped")
_NEVER_CLOSED = "its acquisition was never closed, and ends after {} planes"


@dataclass(frozen=True)
class _Image:
    """The pages of one image."""

    name: str
    key: TiffPage
    axes: str
    shape: tuple[int, ...]
    pages: Sequence[Page | None]
    """Empty if its values follow one another from the first page's on."""
    is_extra: bool = False
    ome: Element | None = None
    kind: str = "generic"
    """tifffile's name for the convention that describes it."""

    @property
    def count(self) -> int:
        """How many pages it declares."""
        return math.prod(self.shape) // self.key.size


def list_tiff(path: Path) -> Contents:
    """The images of a TIFF at full resolution, and of the set that it belongs to."""
    with TiffFile(path, is_lsm=False, is_scanimage=False) as tiff:
        if not tiff.pages:
            raise ValueError("it is truncated or holds no image")
        if tiff.is_mmstack:
            summary = (tiff.micromanager_metadata or {})["Summary"]
            return micromanager.list_positions(path, summary, len(tiff.pages))
        flags = _flags(tiff)
        try:
            data_set = DataSet(path, tiff.ome_metadata or "")
        except ParseError:  # there is none, or none that can be used
            data_set = None
    try:
        xml = data_set.xml if data_set else None
        images, notes = _find(TiffFile(path, omexml=xml, **flags), data_set)
    except (KeyError, ValueError, RuntimeError) as error:
        if error.args == (TRUNCATED,):
            raise
        # The description is faulty, or the pages are less alike than a sample of them was.
        images, notes = _find(TiffFile(path, is_ome=False, is_uniform=False, **flags), None)
        if data_set:
            notes.append(f"its OME description cannot be followed ({error!r:.80})")
    extras = [image for image in images if image.is_extra]
    if 0 < len(extras) < len(images):
        notes.append(f"passed over: {listed([image.name or 'thumbnail' for image in extras])}")
        images = [image for image in images if not image.is_extra]
    if data_set and data_set.missing:
        notes.append(f"files of its set are missing: {listed(data_set.missing)}")
    return Contents([Scene(im.name, partial(_open, im), _files(im)) for im in images], notes)


def _flags(tiff: TiffFile) -> dict[str, Any]:
    """Turn off those of tifffile's conventions that would lose pages of this file."""
    # It takes every second page of an LSM for a thumbnail.
    pages = tiff.pages
    if pages.first.is_lsm and not (pages.is_multipage and pages.get(1).aspage().is_reduced):
        return {"is_lsm": False}
    # It misses the last page of an old ScanImage file, but only it finds those beyond 2 GiB.
    return {"is_scanimage": False} if tiff.is_bigtiff or tiff.filehandle.size < 2**31 else {}


def _find(tiff: TiffFile, data_set: DataSet | None) -> tuple[list[_Image], list[str]]:
    with tiff:
        first = tiff.pages.first
        if first.is_scanimage and not (first.is_shaped or first.is_imagej or first.is_ome):
            with suppress(RuntimeError):  # its pages are not alike
                return _scanned(tiff)
        images = _joined(list(_images(tiff, data_set)))
        notes = _check_ending(tiff, images)
        if tiff.series[0].kind != "ndtiff":
            return images + _left_over(tiff), notes
        pages = (page for image in images for page in image.pages if page is not None)
        held = sum(file_of(page) == file_of(first) for page in pages) or images[0].count
        return images, notes + micromanager.not_in_index(len(tiff.pages) - held)


def _scanned(tiff: TiffFile) -> tuple[list[_Image], list[str]]:
    """A ScanImage file's image. If it was stopped, it may end in the middle of a page."""
    key, end = tiff.pages.first, tiff.filehandle.size
    tiff.pages.useframes = True
    count = len(tiff.pages)
    found = [tiff.pages[number] for number in range(count - 1)]
    with suppress(struct.error, ValueError, RuntimeError):
        found.append(tiff.pages[count - 1])
    pages = [page for page in found if page.dataoffsets[-1] + page.databytecounts[-1] <= end]
    axes, shape, placed, notes = arrange(key, pages)
    if not pages:
        raise ValueError(TRUNCATED)
    if len(pages) < count or (not tiff.is_scanimage and _is_cut(tiff)):
        notes.append(_NEVER_CLOSED.format(len(pages)))
    return [_Image("", key, axes + key.axes, shape + key.shape, placed, kind="scanimage")], notes


def _images(tiff: TiffFile, data_set: DataSet | None) -> Iterator[_Image]:
    for number, series in enumerate(tiff.series):
        name, ome = series.name, None
        if series.kind == "ome" and data_set:
            name, ome = data_set.names[int(name)], data_set.images[int(name)]
        elif data_set and len(data_set.images) == len(tiff.series):
            ome = data_set.images[number]
        is_extra = name.lower() in _EXTRAS or (number > 0 and series.kind in _SLIDES)
        yield replace(_image(series), name=name, ome=ome, is_extra=is_extra or _is_reduced(series))
        for level in series.levels[1:] if series.kind in _UNDESCRIBED else ():
            if not (_is_reduced(level) or level.keyframe.is_tiled or level.keyframe.is_subifd):
                yield _image(level)


def _is_reduced(series: TiffPageSeries) -> bool:
    key = series.keyframe
    return series.kind != "ome" and (key.is_reduced or key.is_mask)


def _image(series: TiffPageSeries) -> _Image:
    key = series.keyframe
    check_size(series.shape, series.axes)
    if not series.is_multifile:
        check_header(series.size // key.size, [file_of(key)])
    is_run = series.kind != "ome" and not series.is_multifile and series.dataoffset
    pages: list[Page | None] = []
    with suppress(IndexError):  # it has fewer than it declares, and those before are kept
        pages.extend(islice(series, 0 if is_run else series.size // key.size))
    if not is_run and series.kind == "shaped" and len(pages) * key.size < series.size:
        raise ValueError(TRUNCATED)
    return _Image("", key, _axes(series), tuple(series.shape), pages, kind=series.kind)


def _axes(series: TiffPageSeries) -> str:
    """tifffile's axes, in which Q and I are left only where they may be depth."""
    # Without its index, the pages of an acquisition mix positions, channels and times.
    is_mixed = series.keyframe.is_micromanager or series.keyframe.parent.is_ndtiff
    axes = series.axes.replace("I", OTHER) if is_mixed else series.axes
    # Formats that name their axes have Q for a name that tifffile has no letter for.
    return axes if series.kind in (*_UNDESCRIBED, "imagej") else axes.replace("Q", OTHER)


def _joined(images: list[_Image]) -> list[_Image]:
    """Make one time-lapse of frames, or stretches of time, that were appended one by one."""
    first, stored = images[0], images[0].key.parent.pages
    has_time = first.axes[0] == "T"
    forms = {
        (im.name, im.axes, im.shape[has_time:], im.key.dtype, im.key.photometric, im.is_extra)
        for im in images
    }
    if len(images) < 2 or len(forms) > 1 or not first.key.is_shaped:
        return images
    if len(stored) != sum(image.count for image in images):
        return images
    pages: list[Page | None] = []
    for image in images:
        following = (stored.get(image.key.index + k).aspage() for k in range(image.count))
        pages += image.pages or following
    length = sum(image.shape[0] if has_time else 1 for image in images)
    axes = first.axes if has_time else ("Q" if "T" in first.axes else "T") + first.axes
    return [replace(first, axes=axes, shape=(length, *first.shape[has_time:]), pages=pages)]


def _is_cut(tiff: TiffFile) -> bool:
    """Whether the last page that can be found points to a further one."""
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    return len(link) < tiff.tiff.offsetsize or any(link)


def _check_ending(tiff: TiffFile, images: list[_Image]) -> list[str]:
    """Refuse a file that was cut off, unless all that it declares is there. Returns notes."""
    kind, first = tiff.series[0].kind, tiff.pages.first
    declared = (tiff.imagej_metadata or {}).get("images", 0) if kind != "imagej" else 0
    found = len(tiff.pages)
    is_cut = _is_cut(tiff)
    is_short = kind != "ome" and isinstance(declared, int) and declared > found
    if is_short and first.is_final:  # ImageJ may write a single directory for all planes
        is_cut = is_cut or tiff.filehandle.size - first.dataoffsets[0] > (found + 1) * first.nbytes
    is_whole = kind in ("ome", "imagej") and all(
        None not in image.pages and len(image.pages) in (0, image.count) for image in images
    )
    if is_cut and not is_whole:
        if not first.is_micromanager:
            raise ValueError(TRUNCATED)
        return [_NEVER_CLOSED.format(found)]
    return [f"{found} of its {declared} planes are there"] if is_short else []


def _used_pages(tiff: TiffFile) -> set[int]:
    """The numbers of this file's pages that lie within the shape of a series or of its levels."""
    used: set[int] = set()
    for level in (level for series in tiff.series for level in series.levels):
        key = level.keyframe
        count = 1 if level.is_truncated else level.size // key.size
        if key.is_subifd:
            continue
        if level.kind in ("imagej", "shaped"):  # their pages follow one another, and are not loaded
            count = min(count, len(tiff.pages) - key.index)
            if count > 1 and level.dataoffset:
                following = tiff.pages.get(key.index + 1).dataoffsets[0]
                if following >= level.dataoffset + level.nbytes:
                    count = 1  # one directory stands for all of its planes
            used.update(range(key.index, key.index + count))
        else:
            pages = islice(level, count)
            used.update(page.index for page in pages if page is not None and page.parent is tiff)
    return used


def _left_over(tiff: TiffFile) -> list[_Image]:
    """Images of the pages that a description leaves out."""
    kind = tiff.series[0].kind
    if kind in ("generic", "uniform"):
        return []
    used = _used_pages(tiff)
    alike = defaultdict(list)
    for number in range(len(tiff.pages)):
        if number not in used and (page := tiff.pages.get(number).aspage()).size:
            alike[page.hash, page.is_reduced or kind in _SLIDES].append(page)
    return [
        _Image("", key, "I" + key.axes, (len(rest) + 1, *key.shape), [key, *rest], is_extra)
        if rest
        else _Image("", key, key.axes, key.shape, [key], is_extra)
        for (_, is_extra), (key, *rest) in alike.items()
    ]


def _files(image: _Image) -> tuple[Path, ...]:
    pages = [page for page in image.pages if page is not None] or [image.key]
    return tuple(dict.fromkeys(map(file_of, {page.parent: page for page in pages}.values())))


def _open(found: _Image) -> ImageFile:
    key, shape = found.key, found.shape
    if "Y" not in found.axes or "X" not in found.axes:
        raise ValueError(f"its axes are {found.axes}, without both Y and X")
    dtype = np.dtype(key.dtype).newbyteorder(key.parent.byteorder)
    with reopened(key):
        image = described(key, found.axes, shape)
    image = replace(image, has_microscopy_format=found.kind not in (*_UNDESCRIBED, "uniform"))
    if found.ome is not None:
        image = with_json(with_ome(image, found.ome), found.ome.findtext("{*}Description", ""))
    if found.kind == "ndtiff":
        image = leniently(micromanager.with_ndtiff, image, file_of(key))
    if found.kind == "scanimage":
        image = leniently(with_scanimage, image, key)
    if found.pages:
        outer = max(k for k in range(len(shape)) if math.prod(shape[k:]) == key.size)
        # np.ndindex would take memory for all that the header declares.
        strides = [(math.prod(shape[axis + 1 : outer]), shape[axis]) for axis in range(outer)]
        planes = {}
        for number, page in enumerate(found.pages):
            if page is not None and any(page.dataoffsets):
                position = tuple(number // stride % length for stride, length in strides)
                planes[position] = page_reader(page, shape[outer:])
        image = from_planes(image, dtype, planes)
    else:
        image = replace(image, data=RawArray(file_of(key), key.dataoffsets[0], shape, dtype))
    with reopened(key):
        return as_shown(leniently(with_exif, image, key, found.kind), key)
