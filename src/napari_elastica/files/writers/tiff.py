"""Write OME-TIFF and ImageJ TIFF, block by block."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import tifffile
from numpy.typing import NDArray

from napari_elastica.files.image import DEPTH_LETTERS, Channel, ImageFile
from napari_elastica.files.raw import RawArray
from napari_elastica.files.settings import RECORD_KEY
from napari_elastica.files.units import MICROMETRE, Quantity, convert
from napari_elastica.files.writers.axes import arranged, display_ranges
from napari_elastica.files.writers.output import Output, Result, Run, filling
from napari_elastica.files.writers.tags import ExifTags, XmlTexts
from napari_elastica.job.layout import Index
from napari_elastica.storage.staging import scratch_folder

_CLASSIC_TIFF_BYTES = 4 * 10**9
_OME_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
# A resolution is a ratio of two 32-bit numbers.
_MAX_RESOLUTION = 1e9
# With these, JSON has nothing that XML would take for markup.
_JSON_ESCAPES = {ord(sign): f"\\u{ord(sign):04x}" for sign in "&<>"}


def lay_out_tiff(result: Result, path: Path) -> Output:
    """An OME-TIFF if OME can express the axes and type, and a TIFF with tifffile's JSON if not.

    An image with an inverted LUT is written as ImageJ's own. Elsewhere, min-is-white would make
    readers negate its values.
    """
    image, axes = result.image, result.image.axes
    if any(image.inverted) and result.dtype.name in _IMAGEJ_TYPES and _fits_imagej(image):
        return lay_out_imagej(result, path)
    sizes, origin = _standard(image.sizes, axes), _standard(image.origin, "ZYX")
    has_ome_axes = set(axes) <= set("TZCYXS") and axes.rstrip("S").endswith("YX")
    is_ome = has_ome_axes and result.dtype.name in _OME_TYPES
    metadata: dict[str, Any] = {RECORD_KEY: result.record}
    metadata |= {"inverted": image.inverted} if any(image.inverted) else {}
    texts = XmlTexts()
    if is_ome:
        if unitless := {letter: size for letter, size in sizes.items() if not size[1]}:
            metadata["steps"] = unitless
        description = json.dumps(metadata).translate(_JSON_ESCAPES)
        channels = [_ome_channel(channel, texts) for channel in image.channels]
        metadata = {"Description": description, "Channel": channels}
        metadata |= _ome_metadata(image, sizes, origin)
    else:
        metadata |= {"steps": sizes, "origin": origin, "channels": image.channels}
    options: dict[str, Any] = {}
    if all(sizes.get(letter, (1, None))[1] == MICROMETRE for letter in "XY"):
        options = _resolution([1e4 / sizes[letter][0] for letter in "XY"], "centimeter")
    if axes.endswith(("YXC", "S")) and image.data.shape[-1] > 1:
        options["planarconfig"] = "contig"
    if image.is_premultiplied and image.length("S") == 4:
        options["extrasamples"] = ["assocalpha"]
    options["metadata"] = metadata | {"axes": axes}
    options |= {"ome": is_ome, "bigtiff": _is_big(image, result.dtype)}
    output, _ = _lay_out(result, image, result.dtype, path, options)
    texts.put_into(path)
    return output


def _fits_imagej(image: ImageFile) -> bool:
    others = [letter for letter in image.axes if letter not in "TZCYX"]
    return set(others) <= set(DEPTH_LETTERS) and len(image.axes) <= len("TZCYX")


def lay_out_imagej(result: Result, path: Path) -> Output:
    """A hyperstack. ImageJ has RGB in 8 bits only, so other colour becomes a composite."""
    dtype = result.dtype if result.dtype.name in _IMAGEJ_TYPES else np.dtype(np.float32)
    is_rgb = dtype == np.uint8 and result.image.length("S") == 3 and "C" not in result.image.axes
    image = arranged(result.image, "TZCYXS" if is_rgb else "TZCYX", "ImageJ")
    sizes = _standard(image.sizes, image.axes)
    metadata: dict[str, Any] = {"axes": image.axes, "Info": json.dumps({RECORD_KEY: result.record})}
    for letter, unit_key in {"X": "unit", "Y": "yunit", "Z": "zunit"}.items():
        step, unit = sizes.get(letter, (1.0, None))
        if letter in image.axes and sizes.keys() & set("ZYX"):
            metadata[unit_key] = "micron" if unit else "pixel"
            metadata |= {"spacing": step} if letter == "Z" else {}
        if start := image.start(letter):
            metadata[f"{letter.lower()}origin"] = -start / image.step(letter)
    if "T" in sizes:
        metadata |= {"finterval": sizes["T"][0], "tunit": "sec" if sizes["T"][1] else "frame"}
    if not is_rgb:
        metadata |= _imagej_channels(image)
    options = _resolution([1 / sizes.get(letter, (1.0,))[0] for letter in "XY"], "none")
    # Beyond 4 GB, ImageJ finds the planes by the first one's directory alone.
    options |= {"imagej": True, "truncate": _is_big(image, dtype), "metadata": metadata.copy()}
    if image.inverted and all(image.inverted):
        options["photometric"] = "miniswhite"
    output, written = _lay_out(result, image, dtype, path, options)

    def finish(counts: Sequence[Any], run: Run) -> int:
        clipped = output.finish(counts, run)
        if "Ranges" in metadata:  # else ImageJ shows all channels in the range of the first
            shift = 2**15 if dtype == np.int16 else 0
            ranges = np.ravel(display_ranges(result, image.axes, written))
            metadata["Ranges"] = tuple(ranges + shift)
            (code, _, _, packed, _), _ = tifffile.imagej_metadata_tag(metadata, "<")
            with tifffile.TiffFile(path, mode="r+") as file:
                file.pages.first.tags[code].overwrite(packed)
        return clipped

    return Output(output.work, finish)


def _standard(quantities: dict[str, Quantity], letters: str) -> dict[str, Quantity]:
    return {axis: convert(axis, size) for axis, size in quantities.items() if axis in letters}


def _is_big(image: ImageFile, dtype: np.dtype[Any]) -> bool:
    # Each plane also has a directory of some 200 bytes.
    planes = math.prod(image.length(letter) for letter in set(image.axes) - set("YXS"))
    return bool(math.prod(image.data.shape) * dtype.itemsize + 256 * planes > _CLASSIC_TIFF_BYTES)


def _resolution(dots: Sequence[float], unit: str) -> dict[str, Any]:
    fits = all(1 / _MAX_RESOLUTION < count < _MAX_RESOLUTION for count in dots)
    return {"resolution": tuple(dots), "resolutionunit": unit} if fits else {}


def _ome_metadata(
    image: ImageFile, sizes: dict[str, Quantity], origin: dict[str, Quantity]
) -> dict[str, Any]:
    metadata: dict[str, Any] = {}
    for letter, (step, unit) in sizes.items():
        name = "TimeIncrement" if letter == "T" else f"PhysicalSize{letter}"
        if unit:
            metadata |= {name: step, f"{name}Unit": "s" if letter == "T" else "µm"}
    stacked = image.axes[: image.axes.index("Y")]
    place: dict[str, Any] = {}
    for letter, (start, unit) in origin.items():
        if unit:
            place |= {f"Position{letter}": start, f"Position{letter}Unit": "µm"}
    if place:
        metadata["Plane"] = [place] * math.prod(map(image.length, stacked))
    if "PositionZ" in place and sizes.get("Z", (1, None))[1]:
        depths = np.indices(image.data.shape[: len(stacked)])[stacked.index("Z")].ravel()
        heights = (place["PositionZ"] + depths * sizes["Z"][0]).tolist()
        metadata["Plane"] = [place | {"PositionZ": height} for height in heights]
    return metadata


def _ome_channel(channel: Channel, texts: XmlTexts) -> dict[str, Any]:
    colour = channel.colour and int.from_bytes([*channel.colour, 255], signed=True)
    return {"Name": texts.stand_in(channel.name), "Color": colour}


def _imagej_channels(image: ImageFile) -> dict[str, Any]:
    metadata: dict[str, Any] = {}
    if image.length("C") > 1:
        metadata = {"mode": "composite", "Ranges": (0.0, 1.0) * image.length("C")}
    if any(channel.name for channel in image.channels):
        names = [channel.name or "" for channel in image.channels]
        metadata["Labels"] = names * (image.length("T") * image.length("Z"))
    if image.length("C") > 1 and (any(image.inverted) or any(c.colour for c in image.channels)):
        metadata["LUTs"] = _tables(image)
    return metadata


def _tables(image: ImageFile) -> list[NDArray[np.uint8]]:
    """Each channel's LUT, from black to its colour, or the other way if it is inverted."""
    count, tables = image.length("C"), []
    channels = image.channels or (Channel(),) * count
    for channel, is_inverted in zip(channels, image.inverted or (False,) * count, strict=False):
        table = np.outer(channel.colour or (255, 255, 255), range(256)) // 255
        tables.append(table[:, :: -1 if is_inverted else 1].astype(np.uint8))
    return tables


def _lay_out(
    result: Result, image: ImageFile, dtype: np.dtype[Any], path: Path, options: dict[str, Any]
) -> tuple[Output, RawArray]:
    shape, dtype = tuple(image.data.shape), dtype.newbyteorder("<")
    exif = ExifTags(image.exif)
    options = {"photometric": "rgb" if "S" in image.axes else "minisblack"} | options
    place = tifffile.imwrite(
        path,
        shape=shape,
        dtype=dtype,
        byteorder="<",
        iccprofile=result.profile if ("S" in image.axes) == ("S" in result.image.axes) else None,
        returnoffset=True,
        **options,
        **exif.options(),
    )
    exif.put_into(path)
    assert place is not None
    target = RawArray(path.absolute(), place[0], shape, dtype)
    if not result.remote:
        return Output([filling(image.data, target)], lambda counts, _: int(counts[0].sum())), target
    pieces = _Pieces(scratch_folder(path.absolute()), dtype)
    pieces.folder.mkdir()

    def finish(counts: Sequence[Any], _: Run) -> int:
        for index in da.core.slices_from_chunks(image.data.chunks):
            target[index] = np.load(pieces.file(index))
            pieces.file(index).unlink()
        return int(counts[0].sum())

    return Output([filling(image.data, pieces)], finish), target


@dataclass(frozen=True)
class _Pieces:
    """A file for each block, from which one host then fills the TIFF.

    Over NFS, hosts write whole pages back, so those that share a file lose each other's bytes.
    """

    folder: Path
    dtype: np.dtype[Any]

    def file(self, index: Index) -> Path:
        return self.folder / f"{'-'.join(str(cut.start) for cut in index)}.npy"

    def __setitem__(self, index: Index, block: NDArray[Any]) -> None:
        np.save(self.file(index), block)
