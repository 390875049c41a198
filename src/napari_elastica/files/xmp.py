"""Copyright, author and date from XMP, as the EXIF tags that say the same.

The rest of XMP is left out. It holds thumbnails, an orientation and a photo editor's adjustments,
which would be wrong for a result or be applied to it a second time.
"""

import re
from xml.etree import ElementTree

from napari_elastica.files.exif import ASCII, EXIF_DIRECTORY, Directory, Tag

_ARTIST, _COPYRIGHT, _DATE_TAKEN = 315, 33432, 36867
_DUBLIN_CORE = "{http://purl.org/dc/elements/1.1/}"
_DATES = (
    "{http://ns.adobe.com/exif/1.0/}DateTimeOriginal",
    "{http://ns.adobe.com/photoshop/1.0/}DateCreated",
    "{http://ns.adobe.com/xap/1.0/}CreateDate",
)
_ISO_DATE = re.compile(r"(\d{4})(?!\d)(?:[-:](\d\d)(?:[-:](\d\d)(?:[T ](\d\d:\d\d)(:\d\d)?)?)?)?")


def with_xmp(tags: Directory, packet: str | bytes | None) -> Directory:
    """EXIF tags, with those that they lack or leave blank taken from an XMP packet."""
    try:
        text = packet.encode() if isinstance(packet, str) else bytes(packet or b"")
        root = ElementTree.fromstring(text.strip(b"\0 \r\n"))
    except (ElementTree.ParseError, ValueError, LookupError):
        return tags
    tags = dict(tags)
    # Rights are listed once for each language, the default first.
    _fill(tags, _COPYRIGHT, "".join(_values(root, f"{_DUBLIN_CORE}rights")[:1]))
    _fill(tags, _ARTIST, "; ".join(_values(root, f"{_DUBLIN_CORE}creator")))
    dates = (_ISO_DATE.match(value) for name in _DATES for value in _values(root, name))
    photo = tags.get(EXIF_DIRECTORY, {})
    if (date := next(filter(None, dates), None)) and isinstance(photo, dict):
        tags[EXIF_DIRECTORY] = photo = dict(photo)
        year, month, day, time, seconds = date.groups()
        # EXIF leaves unknown digits blank, but many programs then ignore even a complete day.
        clock = f"{time or '00:00'}{seconds or ':00'}" if day else "  :  :  "
        _fill(photo, _DATE_TAKEN, f"{year}:{month or '  '}:{day or '  '} {clock}")
    return tags


def _values(root: ElementTree.Element, name: str) -> list[str]:
    """A property may be an attribute, an element's text, or a list of items."""
    texts = [element.get(name, "") for element in root.iter()]
    texts += [text for element in root.iter(name) for text in element.itertext()]
    return [text.strip() for text in texts if text.strip()]


def _fill(tags: Directory, code: int, text: str) -> None:
    present = tags.get(code)
    if text and not (isinstance(present, Tag) and present.data.strip(b"\0 ")):
        tags[code] = Tag(ASCII, text.encode() + b"\0")
