"""Read an image's metadata from a TIFF page's own tags."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from tifffile import TiffPage

from napari_elastica.files import exif
from napari_elastica.files.contents import leniently, outline
from napari_elastica.files.image import SCREEN_DPI, Channel, ImageFile
from napari_elastica.files.readers.tiff.imagej import with_imagej
from napari_elastica.files.readers.tiff.instruments import with_instrument
from napari_elastica.files.readers.tiff.pages import file_of
from napari_elastica.files.units import origin_of, positive, sizes_of
from napari_elastica.files.xmp import with_xmp

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_LEAST_DPI = 72
# In other kinds of TIFF, readers know the kind by these tags, which a result must not inherit.
_FOREIGN_TAGS = {
    **dict.fromkeys(("generic", "uniform"), ()),
    **dict.fromkeys(("shaped", "ome", "imagej"), (exif.DESCRIPTION,)),
}


def described(page: TiffPage, axes: str, shape: Sequence[int]) -> ImageFile:
    """Add the metadata from tags, an instrument, ImageJ or a result's JSON to an outline."""
    found: dict[str, tuple[Any, object]] = {}
    for letter, dots in zip("XY", page.resolution, strict=True):
        if positive(dots) and f"{letter}Resolution" in page.tags and _is_measured(dots, page):
            found[letter] = 1 / dots, _RESOLUTION_UNITS.get(page.resolutionunit)
    if slide := re.search(r"\|\s*MPP\s*=\s*([\d.]+)", page.description):
        found |= dict.fromkeys("XY", (slide[1], "µm"))
    image = replace(outline(axes, shape), sizes=sizes_of(found))
    image = with_instrument(image, page)
    image = leniently(with_imagej, image, page) if page.parent.is_imagej else image
    return with_json(image, page.description)


def _is_measured(dots: float, page: TiffPage) -> bool:
    """Whether a resolution can be the specimen's. Plate readers write values such as 26 dpi."""
    is_coarse = _RESOLUTION_UNITS.get(page.resolutionunit) == "inch" and dots < _LEAST_DPI
    return not is_coarse and round(dots, 1) not in SCREEN_DPI


def with_exif(image: ImageFile, page: TiffPage, kind: str) -> ImageFile:
    """Add the file's EXIF, unless that is only a description and a program's name."""
    texts = exif.DESCRIPTION, exif.SOFTWARE  # most TIFFs have these
    with file_of(page).open("rb") as file:
        orientation = page.tags.valueof("Orientation")
        tags = exif.read_exif(file, orientation, without=_FOREIGN_TAGS.get(kind, texts))
    tags = with_xmp(tags, page.tags.valueof("XMP"))
    return replace(image, exif=exif.as_block(tags)) if tags.keys() - texts else image


def with_json(image: ImageFile, text: str) -> ImageFile:
    """Add what this package writes as JSON where OME has no place for it."""
    with suppress(ValueError, TypeError, AttributeError):  # it is other text
        said = json.loads(text)
        listed = said.get("channels", ())
        channels = tuple(Channel(name, colour and tuple(colour)) for name, colour in listed)
        return replace(
            image,
            sizes=image.sizes | sizes_of(said.get("steps", {})),
            origin=image.origin | origin_of(said.get("origin", {})),
            channels=channels or image.channels,
            inverted=tuple(map(bool, said.get("inverted", image.inverted))),
        )
    return image
