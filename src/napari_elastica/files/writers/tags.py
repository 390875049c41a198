"""What tifffile cannot write into a TIFF's first directory: EXIF, and any text in OME-XML."""

import re
import struct
import uuid
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import tifffile

from napari_elastica.files import exif

_IMAGE_TITLE = 42038
_UTF_8, _RATIOS = 129, {5: "<u4", 10: "<i4"}
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ENTITIES = {'"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}


class XmlTexts:
    """Puts the user's text into OME-XML as text.

    Releases of tifffile differ in what they escape. So it gets stand-ins, which are then replaced.
    """

    def __init__(self) -> None:
        self._texts: dict[str, str] = {}

    def stand_in(self, text: str | None) -> str | None:
        """What to give tifffile for the value of an attribute."""
        escaped = escape(_NOT_IN_XML.sub("", text or ""), _ENTITIES)
        if not text or escaped == text:
            return text
        mark = uuid.uuid4().hex
        self._texts[mark] = escaped
        return mark

    def put_into(self, path: Path) -> None:
        """Replace the stand-ins in a file."""
        if not self._texts:
            return
        with tifffile.TiffFile(path, mode="r+") as file:
            tag = file.pages.first.tags["ImageDescription"]
            xml = re.sub("|".join(self._texts), lambda mark: self._texts[mark[0]], tag.value)
            tag.overwrite(xml.encode())


class ExifTags:
    """Puts EXIF into a TIFF.

    For each directory that the first one points to, tifffile writes an empty tag of its size,
    under the code before the pointer's. That is then filled, and turned into the pointer.
    """

    def __init__(self, block: bytes | None) -> None:
        tags = exif.from_block(block or b"")
        # The description is taken by the axes and the record. EXIF 3 has a title for such text.
        if (title := tags.pop(exif.DESCRIPTION, None)) is not None:
            photo = tags.setdefault(exif.EXIF_DIRECTORY, {})
            assert isinstance(photo, dict)
            photo.setdefault(_IMAGE_TITLE, title)
        self._plain = {code: tag for code, tag in tags.items() if isinstance(tag, exif.Tag)}
        self._directories = {code: one for code, one in tags.items() if isinstance(one, dict)}

    def options(self) -> dict[str, Any]:
        """Arguments for tifffile's ``imwrite``."""
        tags = self._plain | {
            # The room is that of BigTIFF, and one byte more in case it starts at an odd offset.
            code - 1: exif.Tag(exif.UNDEFINED, bytes(len(exif.packed(directory, 0, True)) + 1))
            for code, directory in self._directories.items()
        }
        extra = [_extra_tag(code, tag) for code, tag in tags.items()]
        return {"extratags": extra} | ({"software": False} if exif.SOFTWARE in tags else {})

    def put_into(self, path: Path) -> None:
        """Fill in the directories of a file that was written with those arguments."""
        if not self._directories:
            return
        with tifffile.TiffFile(path) as tiff:
            rooms = {code: tiff.pages.first.tags[code - 1] for code in self._directories}
            is_big = tiff.is_bigtiff
        with path.open("r+b") as file:
            for code, room in rooms.items():
                start = room.valueoffset + room.valueoffset % 2
                file.seek(start)
                file.write(exif.packed(self._directories[code], start, is_big))
                file.seek(room.offset)
                file.write(struct.pack("<HHQQ" if is_big else "<HHII", code, exif.LONG, 1, start))


def _extra_tag(code: int, tag: exif.Tag) -> tuple[int, int, int, Any, bool]:
    """tifffile miscounts ratios that are given as bytes, and does not know EXIF 3's UTF-8."""
    value = np.frombuffer(tag.data, _RATIOS[tag.type]).tolist() if tag.type in _RATIOS else tag.data
    return code, exif.ASCII if tag.type == _UTF_8 else tag.type, tag.length, value, True
