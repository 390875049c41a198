"""EXIF whose meaning depends on where it lies, or on its file's byte order."""

import pytest
from PIL import Image

from napari_elastica.files import exif
from napari_elastica.files.xmp import with_xmp

TEXT = "细胞 sample"


def carried(code, value, order=">", directory=exif.EXIF_DIRECTORY):
    """A tag's value as another library reads it from a block that was carried twice."""
    made, found = Image.Exif(), Image.Exif()
    made.endian, made[271], made[directory] = order, "Maker", {code: value}
    block = made.tobytes()
    for _ in range(2):
        block = exif.as_block(exif.from_block(block))
    found.load(block)
    assert found.endian == "<"
    return found.get_ifd(directory).get(code)


@pytest.mark.parametrize(
    ("start", "is_kept"),
    [
        *((start, False) for start in (b"", b"SONY DSC \0\0\0", b"Nikon\0\1\0", b"OLYMP\0")),
        *((start, True) for start in (b"Nikon\0\2\x10\0\0MM", b"Apple iOS\0\0\1MM", b"FUJIFILM")),
    ],
)
def test_only_a_self_contained_maker_note_is_kept(start, is_kept):
    note = start + b"\1\0\2\0\3\0\4\0\0\0\x90\3\0\0\0\0\0\0"
    assert carried(37500, note) == (note if is_kept else None)


@pytest.mark.parametrize(("order", "coding"), [(">", "utf-16-be"), ("<", "utf-16-le")])
@pytest.mark.parametrize(("code", "directory"), [(37510, 34665), (28, 34853)])
def test_unicode_text_follows_the_byte_order(order, coding, code, directory):
    kept = carried(code, b"UNICODE\0" + TEXT.encode(coding), order, directory)
    assert kept[8:].decode("utf-16-le") == TEXT


@pytest.mark.parametrize(
    "comment", [b"ASCII\0\0\0plain", b"UNICODE\0" + "from Windows".encode("utf-16-le")]
)
def test_other_comments_stay_as_they_are(comment):
    assert carried(37510, comment) == comment


def test_a_colour_filters_size_follows_the_byte_order():
    assert carried(41730, b"\0\2\0\2\0\1\1\2") == b"\2\0\2\0\0\1\1\2"


@pytest.mark.parametrize(
    ("date", "taken"),
    [
        ("2019-12-31", b"2019:12:31 00:00:00\0"),
        ("2019-12", b"2019:12:     :  :  \0"),
        ("2019-12-31T08:15:07.5Z", b"2019:12:31 08:15:07\0"),
    ],
)
def test_an_xmp_date_is_kept_however_precise(date, taken):
    packet = f'<a xmlns:p="http://ns.adobe.com/photoshop/1.0/" p:DateCreated="{date}"/>'
    assert with_xmp({}, packet)[exif.EXIF_DIRECTORY][36867].data == taken
