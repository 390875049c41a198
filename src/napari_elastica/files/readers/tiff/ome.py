"""OME-XML: which files a data set spans, and what it says of each image."""

import math
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import tifffile

from napari_elastica.files.image import Channel, ImageFile
from napari_elastica.files.limits import check_header
from napari_elastica.files.units import Quantity, number, origin_of, positive, sizes_of

_NO_UNIT = "reference frame"
_MODULO_NAMESPACE = "openmicroscopy.org/omero/dimension/modulo"
_MODULO_TYPES = ("angle", "phase", "tile", "lifetime", "lambda")


class DataSet:
    """The description of the data set that an OME-TIFF belongs to."""

    def __init__(self, path: Path, xml: str) -> None:
        root = ElementTree.fromstring(xml)
        own_id, described_in = root.get("UUID"), path
        self.missing: list[str] = []
        """The files that it names and that are not there."""
        if (pointer := root.find("{*}BinaryOnly")) is not None:
            described_in = path.parent / pointer.get("MetadataFile", "")
            if described_in.is_file():
                root = _description(described_in)
            else:
                self.missing.append(described_in.name)
        self.images = root.findall("{*}Image")
        self.names = [image.get("Name", "") for image in self.images]
        for index, image in enumerate(self.images):
            image.set("Name", str(index))
        _restate_modulos(root)
        # tifffile tells files apart by UUID alone, but writers repeat them or leave them empty.
        for planes in root.iterfind(".//{*}TiffData"):
            if planes.find("{*}UUID") is None:
                SubElement(planes, "UUID", FileName=described_in.name)
        links = root.findall(".//{*}TiffData/{*}UUID")
        is_renamed = all(link.get("FileName") != path.name for link in links)
        is_alone = len({link.get("FileName") for link in links}) == 1
        for link in links:
            name = link.get("FileName", described_in.name)
            if is_renamed and own_id in (link.text, None) and (own_id or is_alone):
                name = path.name
            elif not (path.parent / name).is_file():
                name = PureWindowsPath(name).name
            link.text = link.attrib["FileName"] = name
        root.set("UUID", path.name)
        names = dict.fromkeys(link.attrib["FileName"] for link in links)
        self.missing += [name for name in names if not (path.parent / name).is_file()]
        check_header(_declared_planes(root), (path.parent / name for name in {path.name, *names}))
        self.xml = ElementTree.tostring(root, "unicode")
        """The description for tifffile, in which images are named by their number."""


def _declared_planes(root: Element) -> int:
    """The most planes that tifffile would list for all images."""

    def count(element: Element, name: str) -> int:
        return int(positive(element.get(name)) or 0)

    total = 0
    for pixels in root.iterfind(".//{*}Pixels"):
        runs = sum(count(planes, "PlaneCount") for planes in pixels.iterfind("{*}TiffData"))
        total += max(math.prod(count(pixels, f"Size{letter}") for letter in "ZCT"), runs)
    return total


def _restate_modulos(root: Element) -> None:
    """Rewrite modulo annotations, which store further axes within Z, C or T, for tifffile.

    It follows only the first reference of an Image, not that of its Pixels. It also miscounts
    fractional steps, and drops planes if the count does not divide the axis.
    """
    holder = root.find("{*}StructuredAnnotations")
    if holder is None:
        return
    modulos = {tag.get("ID"): tag for tag in holder if tag.get("Namespace") == _MODULO_NAMESPACE}
    for index, image in enumerate(root.findall("{*}Image") if modulos else ()):
        references = [link.get("ID") for link in image.iterfind(".//{*}AnnotationRef")]
        annotations = [modulos[key] for key in references if key in modulos]
        pixels = image.find("{*}Pixels")
        if not annotations or pixels is None:
            continue
        name = f"Annotation:restated:{index}"
        image.insert(0, Element("AnnotationRef", ID=name))
        restated = SubElement(holder, "XMLAnnotation", ID=name, Namespace=_MODULO_NAMESPACE)
        axes = SubElement(SubElement(restated, "Value"), "Modulo")
        for letter in "ZCT":
            if (along := annotations[0].find(f".//{{*}}ModuloAlong{letter}")) is not None:
                count = _modulo_count(along, int(number(pixels.get(f"Size{letter}")) or 1))
                kind = along.attrib["Type"] if along.get("Type") in _MODULO_TYPES else "other"
                SubElement(axes, f"ModuloAlong{letter}", Type=kind, Start="1", End=str(count))
    for original in modulos.values():
        holder.remove(original)


def _modulo_count(along: Element, length: int) -> int:
    """The length of the added axis. If it does not divide the stored axis, it takes all of it."""
    start, end, step = (number(along.get(name)) for name in ("Start", "End", "Step"))
    count = len(along.findall("{*}Label"))
    if not count and start is not None and end is not None:
        count = round((end - start) / (step or 1)) + 1
    return count if count > 0 and length % count == 0 else length


def _description(path: Path) -> Element:
    if path.suffix.lower() in (".ome", ".xml"):
        return ElementTree.parse(path).getroot()
    with tifffile.TiffFile(path) as master:
        return ElementTree.fromstring(master.ome_metadata or "")


def with_ome(image: ImageFile, described: Element) -> ImageFile:
    """Add the sizes, position and channels of an Image element."""
    pixels = described.find("{*}Pixels")
    if pixels is None:
        return image
    planes = pixels.findall("{*}Plane")
    found = {"T": _interval(planes)}
    if number(pixels.get("TimeIncrement")):
        found["T"] = pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")
    found |= {letter: _length(pixels, f"PhysicalSize{letter}") for letter in "ZYX"}
    origin: dict[str, Quantity] = {}
    for stage in described.findall("{*}StageLabel"):
        origin |= origin_of({letter: _length(stage, letter) for letter in "ZYX"})
    for plane in planes[:1]:
        origin |= origin_of({letter: _length(plane, f"Position{letter}") for letter in "ZYX"})
    channels = tuple(map(_channel, pixels.findall("{*}Channel")))
    channels = channels if any(map(any, channels)) else image.channels
    sizes = image.sizes | sizes_of(found)
    return replace(image, sizes=sizes, origin=origin or image.origin, channels=channels)


def _length(element: Element, name: str) -> tuple[object, object]:
    # Stage positions that come without a unit are micrometres in practice.
    unit = element.get(f"{name}Unit", _NO_UNIT)
    return element.get(name), "µm" if unit == _NO_UNIT else unit


def _interval(planes: list[Element]) -> tuple[object, object]:
    """The usual time from one frame to the next."""
    times: dict[float, float] = {}
    for plane in planes:
        frame, time = number(plane.get("TheT")), number(plane.get("DeltaT"))
        if frame is not None and time is not None:
            times.setdefault(frame, time)
    if len(times) < 2:
        return None, None
    frames, moments = np.diff(sorted(times.items()), axis=0).T
    return np.median(moments / frames), planes[0].get("DeltaTUnit", "s")


def _channel(element: Element) -> Channel:
    rgba = number(element.get("Color"))
    return Channel.of(element.get("Name"), rgba and f"{int(rgba) >> 8 & 0xFFFFFF:06x}")
