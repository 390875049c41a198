"""EXIF tags, carried from a source to its results with their types and bytes unchanged.

EXIF is a TIFF directory that points to further ones. Pillow would write them with guessed types,
and with "?" for any letter outside ASCII, as in a copyright. tifffile does not write them at all.
"""

import io
import re
import struct
from collections.abc import Collection
from contextlib import suppress
from typing import IO, NamedTuple

import numpy as np

ASCII, LONG, UNDEFINED = 2, 4, 7
DESCRIPTION, SOFTWARE, EXIF_DIRECTORY, GPS_DIRECTORY = 270, 305, 34665, 34853
JPEG_PREFIX = b"Exif\0\0"

# For each tag type: the bytes of one number, and how many numbers make a value.
_TYPES = {
    **dict.fromkeys((1, 2, 6, 7, 129), (1, 1)),
    **dict.fromkeys((3, 8), (2, 1)),
    **dict.fromkeys((4, 9, 11, 13), (4, 1)),
    **dict.fromkeys((5, 10), (4, 2)),
    **dict.fromkeys((12, 16, 17, 18), (8, 1)),
}
_ORIENTATION, _INTEROPERABILITY, _MAKER_NOTE = 274, 40965, 37500
# The other tags of the first directory say how the source's pixels are stored.
_DESCRIPTIVE = {
    *(11, 269, DESCRIPTION, 271, 272, 285, SOFTWARE, 306, 315, 316, 33432),  # TIFF's own texts
    *(33434, 33437, 34850, 34855, 36867, 36868, *range(37377, 37387)),  # exposure, in TIFF/EP
    *(18246, 18249, *range(40091, 40096)),  # Windows' rating, title and keywords
    *(50341, 50708, 50735, 50736),  # printing, and DNG's camera and lens
    *(EXIF_DIRECTORY, GPS_DIRECTORY),
}
_SUBDIRECTORIES = {0: (EXIF_DIRECTORY, GPS_DIRECTORY), EXIF_DIRECTORY: (_INTEROPERABILITY,)}
_DIMENSIONS_AND_CODING = (4097, 4098, 37121, 37122, 40962, 40963)
_SUBJECT_PLACES = (37396, 41492)
_FOCAL_PLANE_AXES = {41486: 41487, 41487: 41486}
# Most maker notes hold offsets into the source file. These count from their own start, or are text.
_SELF_CONTAINED = re.compile(
    rb"Apple iOS\0|Nikon\0\x02|FUJIFILM|GENERALE|OLYMPUS\0|OM SYSTEM\0|PENTAX \0|RICOH\0(II|MM)"
    rb"|MOT\0|LEICA0|LEICA\0[\x01\x04-\x07\x10\x1a]\0|RECONYX|\x01\xf1|[ -~\t\r\n]+\0*\Z"
)
_JPEG = b"\xff\xd8\xff"  # the start of a preview
# These tags are stored as plain bytes, but what they hold follows the file's byte order.
_COMMENTS, _UNICODE = (27, 28, 37510), b"UNICODE\0"
_CFA_PATTERN, _ORDERED_TABLES = 41730, (34856, 41484, 41995, 42082, 50341)
_MAX_TAGS, _MAX_TAG_BYTES = 1000, 2**20


class Tag(NamedTuple):
    """A tag's type, and its values in little-endian bytes."""

    type: int
    data: bytes

    @property
    def length(self) -> int:
        """The number of values."""
        size, numbers = _TYPES[self.type]
        return len(self.data) // (size * numbers)


Directory = dict[int, "Tag | Directory"]


def read_exif(file: IO[bytes], orientation: object, without: Collection[int] = ()) -> Directory:
    """The tags of a TIFF or an EXIF block that stay true for an upright, processed image.

    Damaged tags are left out, as are the thumbnail, the dimensions, the orientation, and a maker
    note that cannot be moved.
    """
    tags = _Reader(file).first(_DESCRIPTIVE - set(without))
    if isinstance(photo := tags.get(EXIF_DIRECTORY), dict):
        note = photo.get(_MAKER_NOTE)
        if isinstance(note, Tag) and (_JPEG in note.data or not _SELF_CONTAINED.match(note.data)):
            del photo[_MAKER_NOTE]
        for code in _SUBJECT_PLACES if orientation in range(2, 9) else ():
            photo.pop(code, None)
        if orientation in range(5, 9):
            tags[EXIF_DIRECTORY] = {_FOCAL_PLANE_AXES.get(k, k): tag for k, tag in photo.items()}
    return tags


def _as_little_endian(code: int, data: bytes) -> bytes:
    """Convert the text or numbers in the plain bytes of a big-endian file's tag."""
    if code in _ORDERED_TABLES:
        raise ValueError("the tag's layout is not known well enough to convert it")
    if code == _CFA_PATTERN and data.startswith(b"\0"):  # it begins with its width and height
        return _swapped(data[:4]) + data[4:]
    if code in _COMMENTS and data.startswith(_UNICODE):
        text = data.removeprefix(_UNICODE)
        # Windows writes little-endian text into any file.
        is_little = re.match(rb"\xff\xfe|([\t-~]\0){3}", text)
        return data if is_little else _UNICODE + _swapped(text)
    return data


def _swapped(data: bytes) -> bytes:
    return np.frombuffer(data, "u2", len(data) // 2).byteswap().tobytes()


def from_block(block: bytes, orientation: object = 1) -> Directory:
    """``read_exif`` for the block of a JPEG or a PNG."""
    return read_exif(io.BytesIO(block.removeprefix(JPEG_PREFIX)), orientation)


def orientation_in(block: bytes) -> int | None:
    """The Orientation tag of a block, if it has one."""
    reader = _Reader(io.BytesIO(block.removeprefix(JPEG_PREFIX)))
    tag = reader.first([_ORIENTATION]).get(_ORIENTATION)
    return int.from_bytes(tag.data, "little") if isinstance(tag, Tag) else None


def as_block(tags: Directory) -> bytes | None:
    """Tags as a PNG stores them, and a JPEG after its prefix. None if there are none."""
    return b"II*\0" + struct.pack("<I", 8) + packed(tags, 8) if tags else None


def shortened(block: bytes, room: int) -> bytes:
    """Drop a block's longest tags until it fits into ``room`` bytes."""
    tags = from_block(block)
    directories = [tags, *(entry for entry in tags.values() if isinstance(entry, dict))]
    while len(block) > room:
        sizes = {
            (number, code): len(tag.data)
            for number, directory in enumerate(directories)
            for code, tag in directory.items()
            if isinstance(tag, Tag)
        }
        if not sizes:
            return b""
        number, code = max(sizes, key=sizes.__getitem__)
        del directories[number][code]
        block = as_block(tags) or b""
    return block


def packed(tags: Directory, offset: int, is_big: bool = False) -> bytes:
    """A directory and all that it points to, for an even offset in a little-endian (Big)TIFF."""
    count, word = ("Q", "Q") if is_big else ("H", "I")
    width = struct.calcsize(f"<{word}")
    table, rest = struct.pack(f"<{count}", len(tags)), b""
    end = offset + len(table) + len(tags) * (4 + 2 * width) + width
    for code, tag in sorted(tags.items()):
        place = end + len(rest)
        if isinstance(tag, dict):
            rest += packed(tag, place, is_big)
            tag = Tag(LONG, struct.pack("<I", place))
        table += struct.pack(f"<HH{word}", code, tag.type, tag.length)
        if len(tag.data) > width:
            table += struct.pack(f"<{word}", place)
            rest += tag.data + bytes(len(tag.data) % 2)
        else:
            table += tag.data.ljust(width, b"\0")
    return table + bytes(width) + rest


class _Reader:
    """Reads directories in either byte order, from a TIFF or a BigTIFF."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        file.seek(0)
        header = file.read(4)
        self._order = ">" if header.startswith(b"MM") else "<"
        self._count, self._word = ("Q", "Q") if b"+" in header else ("H", "I")
        self._width = struct.calcsize(f"<{self._word}")

    def first(self, wanted: Collection[int]) -> Directory:
        try:
            return self._directory(self._number(self._word, self._width), 0, wanted)
        except ValueError:
            return {}

    def _directory(self, offset: int, name: int, wanted: Collection[int] | None) -> Directory:
        tags: Directory = {}
        start = offset + struct.calcsize(f"<{self._count}")
        for number in range(min(self._number(self._count, offset), _MAX_TAGS)):
            entry = start + number * (4 + 2 * self._width)
            with suppress(ValueError):
                code = self._number("H", entry)
                if code in _DIMENSIONS_AND_CODING or (wanted is not None and code not in wanted):
                    continue
                tag = self._tag(entry)
                if self._order == ">":
                    tag = Tag(tag.type, _as_little_endian(code, tag.data))
                if code not in _SUBDIRECTORIES.get(name, ()):
                    tags.setdefault(code, tag)
                elif place := int.from_bytes(tag.data, "little"):
                    tags[code] = self._directory(place, code, None)
        return {code: tag for code, tag in tags.items() if tag}

    def _tag(self, entry: int) -> Tag:
        kind, length = self._number("H", entry + 2), self._number(self._word, entry + 4)
        size, numbers = _TYPES.get(kind, (0, 0))
        if not 0 < (total := length * size * numbers) <= _MAX_TAG_BYTES:
            raise ValueError("a tag is empty, too long, or of an unknown type")
        place = entry + 4 + self._width
        data = self._bytes(self._number(self._word, place) if total > self._width else place, total)
        return Tag(kind, np.frombuffer(data, f"{self._order}u{size}").astype(f"<u{size}").tobytes())

    def _number(self, form: str, offset: int) -> int:
        form = self._order + form
        return int(struct.unpack(form, self._bytes(offset, struct.calcsize(form)))[0])

    def _bytes(self, offset: int, size: int) -> bytes:
        if offset + size > self._file.seek(0, io.SEEK_END):
            raise ValueError("a tag lies beyond the end")
        self._file.seek(offset)
        return self._file.read(size)
