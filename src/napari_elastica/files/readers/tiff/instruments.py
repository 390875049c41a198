"""Pixel sizes and channels from the private tags that microscopes write into a TIFF."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from tifffile import TiffPage

from napari_elastica.files.contents import leniently
from napari_elastica.files.image import Channel, ImageFile
from napari_elastica.files.units import sizes_of, unit_name

Steps = dict[str, tuple[Any, object]]

_FIBICS = 51023
# The unnamed pixel size in a Zeiss SEM's tag is that of a scan of this width.
_ZEISS_WIDTH = 1024


def with_instrument(image: ImageFile, page: TiffPage) -> ImageFile:
    """Add what the instrument's own tags say.

    An electron microscope's dots per inch are those of its print or its camera, so they are
    dropped even if its tag gives no size.
    """
    is_jeol = str(page.tags.valueof("Make")).startswith("JEOL")
    if is_jeol or any(code in page.tags for code in (*_ELECTRON, _FIBICS)):
        image = replace(image, sizes={})
    readers = [read for code, read in (_ELECTRON | _LIGHT).items() if code in page.tags]
    for read in readers + [_metaseries] * page.is_metaseries:
        image = leniently(_with_steps, image, read, page)
    return leniently(_with_lsm_channels, image, page) if page.is_lsm else image


def _with_steps(image: ImageFile, read: Callable[[TiffPage], Steps], page: TiffPage) -> ImageFile:
    steps = {
        letter: (step, unit)
        for letter, (step, unit) in read(page).items()
        if letter in image.axes and unit_name(letter, unit)
    }
    return replace(image, sizes=image.sizes | sizes_of(steps))


def _plane(width: Any, height: Any, unit: object) -> Steps:
    return {"X": (width, unit), "Y": (height or width, unit)}


def _fei(page: TiffPage) -> Steps:
    sections = page.tags.valueof(34680, {}) | page.tags.valueof(34682, {})
    scans = (sections.get(name, {}) for name in ("Scan", "EScan", "IScan"))
    scan: dict[str, Any] = next((scan for scan in scans if scan.get("PixelWidth")), {})
    return _plane(scan.get("PixelWidth"), scan.get("PixelHeight"), "m")


def _fei_xml(page: TiffPage) -> Steps:
    root = ElementTree.fromstring(page.tags.valueof(34683))
    sides = root.findall(".//{*}BinaryResult/{*}PixelSize/*")
    return {side.tag[-1]: (side.text, side.get("unit", "m")) for side in sides}


def _zeiss(page: TiffPage) -> Steps:
    said = page.tags.valueof(34118)
    named, unnamed = said.get("ap_image_pixel_size"), said[""][3:4]
    if not named and unnamed and isinstance(unnamed[0], float):
        return _plane(unnamed[0] * _ZEISS_WIDTH / page.imagewidth, None, "m")
    _, size, unit = named or said.get("ap_pixel_size") or (None,) * 3
    return _plane(size, None, unit)


def _tescan(page: TiffPage) -> Steps:
    text = page.tags.valueof(50431)
    text = text if isinstance(text, str) else bytes(text).decode("latin-1")
    return {axis: (size, "m") for axis, size in re.findall(r"\bPixelSize([XY])=([\d.eE+-]+)", text)}


def _tvips(page: TiffPage) -> Steps:
    said = page.tags.valueof(37706)
    return _plane(said.get("PixelSizeX"), said.get("PixelSizeY"), "nm")


def _olympus_sis(page: TiffPage) -> Steps:
    said = page.tags.valueof(33560)
    if not isinstance(said, dict) or said.get("pixelsizex") == 1:  # it is not calibrated
        return {}
    return _plane(said.get("pixelsizex"), said.get("pixelsizey"), "m")


def _lsm(page: TiffPage) -> Steps:
    said = page.tags.valueof(34412)
    steps: Steps = {letter: (said.get(f"VoxelSize{letter}"), "m") for letter in "ZYX"}
    return steps | {"T": (said.get("TimeIntervall"), "s")}


def _stk(page: TiffPage) -> Steps:
    said = page.parent.stk_metadata or {}
    unit = said.get("CalibrationUnits") if said.get("SpatialCalibration") else None
    return _plane(said.get("XCalibration"), said.get("YCalibration"), unit)


def _fluoview(page: TiffPage) -> Steps:
    dimensions = page.tags.valueof(34361)["Dimensions"]
    return {name.upper(): (step, unit) for name, _, _, step, unit in dimensions if len(name) == 1}


def _metaseries(page: TiffPage) -> Steps:
    plane = (page.parent.metaseries_metadata or {}).get("PlaneInfo", {})
    names = "x", "y", "units", "state"
    width, height, unit, is_on = (plane.get(f"spatial-calibration-{name}") for name in names)
    return _plane(width, height, unit) if is_on else {}


def _with_lsm_channels(image: ImageFile, page: TiffPage) -> ImageFile:
    said = page.tags.valueof(34412).get("ChannelColors", {})
    pairs = zip(said.get("ColorNames", ()), said.get("Colors", ()), strict=False)
    channels = tuple(Channel.of(name, bytes(rgba[:3]).hex()) for name, rgba in pairs)
    return replace(image, channels=channels)


# By the code of each maker's tag.
_ELECTRON = {
    34683: _fei_xml,
    34680: _fei,
    34682: _fei,
    34118: _zeiss,
    50431: _tescan,
    37706: _tvips,
    33560: _olympus_sis,
}
_LIGHT = {34412: _lsm, 33628: _stk, 34361: _fluoview}
