"""A photo's EXIF reaches its results."""

import struct
import zlib
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageOps, PngImagePlugin
from PIL.TiffImagePlugin import IFDRational

from napari_elastica.cli import main
from napari_elastica.files import exif
from napari_elastica.files.formats import read_image
from napari_elastica.files.writers import tiff
from napari_elastica.files.writers.results import FORMATS, write_result
from napari_elastica.storage.records import read_record
from tests.makers import planes

PICTURE = {"part": "structure"}
PHOTO = planes(shape=(24, 40, 3), dtype=np.uint8)
COPYRIGHT = "© Société".encode()
FIRST = {271: "Maker", 272: "Model 5", 305: "Firmware 1.2", 306: "2020:01:01 10:00:00"}
FIRST |= {33434: IFDRational(1, 60)}
TAKEN = {36867: "2019:12:31 23:59:59", 33437: IFDRational(28, 10), 34855: 400}
GPS = {1: "N", 2: (IFDRational(48), IFDRational(8), IFDRational(15, 2))}


def tags(order="<"):
    made = Image.Exif()
    made.endian = order
    made.update(FIRST | {274: 6, 270: "A street", 33432: COPYRIGHT})
    made.update({34665: TAKEN | {40962: 40, 40963: 24, 37396: (3, 4)}, 34853: GPS})
    return made


def photo(path, block):
    Image.fromarray(PHOTO).save(path, exif=block)
    if path.suffix == ".tif":  # Pillow writes its tags anew, in ASCII
        mangled = COPYRIGHT.decode("latin-1").encode("ascii", "replace")
        path.write_bytes(path.read_bytes().replace(mangled, COPYRIGHT))
    return path


def written(image, folder, form):
    path = folder / f"out{FORMATS[form].suffixes[0]}"
    write_result(path, image, PICTURE, format=form, dtype="u1")
    return path


def assert_kept(path):
    with Image.open(path) as picture:
        found = picture.getexif()
        taken, place = found.get_ifd(34665), found.get_ifd(34853)
        assert {code: found.get(code) for code in FIRST} == FIRST
        assert {code: taken.get(code) for code in TAKEN} == TAKEN
        assert (place, "A street" in (found[270], taken.get(42038))) == (GPS, True)
        assert not {40962, 40963, 37396} & set(taken)
        assert picture.size == ImageOps.exif_transpose(picture).size == (24, 40)
    assert COPYRIGHT in path.read_bytes()


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif"])
@pytest.mark.parametrize("form", ["jpeg", "png", "tif", "imagej"])
@pytest.mark.parametrize("order", "<>")
def test_exif_goes_from_any_format_to_any_other(tmp_path, name, form, order):
    path = written(read_image(photo(tmp_path / name, tags(order).tobytes())), tmp_path, form)
    assert_kept(path)
    assert read_record(path) == PICTURE


def test_the_command_line_keeps_it(tmp_path):
    source = photo(tmp_path / "a.jpg", tags().tobytes())
    options = ["--parts", "structure", "--dtype", "input"]
    assert main(["decompose", str(source), "-o", str(tmp_path / "out"), *options]) == 0
    assert_kept(tmp_path / "out" / "a_structure.tif")


def test_it_survives_a_bigtiff(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff, "_CLASSIC_TIFF_BYTES", 1000)
    path = written(read_image(photo(tmp_path / "a.jpg", tags().tobytes())), tmp_path, "tif")
    with tifffile.TiffFile(path) as file:
        assert file.is_bigtiff
        assert file.pages.first.tags["ExifTag"].value["DateTimeOriginal"] == TAKEN[36867]
    with Image.open(written(read_image(path), tmp_path, "png")) as picture:
        assert picture.getexif().get_ifd(34853) == GPS


def test_a_png_may_have_it_after_its_pixels(tmp_path):
    plain, chunk = photo(tmp_path / "a.png", b"").read_bytes(), b"eXIf" + tags().tobytes()[6:]
    chunk = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    (tmp_path / "a.png").write_bytes(plain[:-12] + chunk + plain[-12:])
    assert_kept(written(read_image(tmp_path / "a.png"), tmp_path, "jpeg"))


def test_previews_of_the_source_are_left_out(tmp_path):
    preview, made = b"\xff\xd8\xff\xdb a small picture \xff\xd9", tags()
    made[34665] = TAKEN | {37500: b"Maker\0" + preview}
    block = bytearray(made.tobytes()[6:])
    link, end = 10 + 12 * block[8], len(block)
    block[link : link + 4] = struct.pack("<I", end)
    block += struct.pack("<HHHIIHHIII", 2, 513, 4, 1, end + 30, 514, 4, 1, len(preview), 0)
    source = photo(tmp_path / "a.jpg", exif.JPEG_PREFIX + block + preview)
    assert source.read_bytes().count(preview) == 2
    path = written(read_image(source), tmp_path, "jpeg")
    assert_kept(path)
    assert preview not in path.read_bytes()


def test_a_jpeg_gives_up_the_longest_tags_if_it_has_no_room_for_all(tmp_path):
    made = tags()
    made[34665] = TAKEN | {37500: b"x" * 70_000}
    image = read_image(photo(tmp_path / "a.png", made.tobytes()))
    assert b"x" * 70_000 in written(image, tmp_path, "png").read_bytes()
    assert_kept(written(image, tmp_path, "jpeg"))


def test_a_tiffs_own_description_is_no_exif(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", planes(), ome=True)
    assert read_image(tmp_path / "a.tif").exif is None
    tifffile.imwrite(tmp_path / "a.tif", planes(), ome=True, datetime=FIRST[306])
    with Image.open(written(read_image(tmp_path / "a.tif"), tmp_path, "png")) as picture:
        assert (picture.getexif()[306], 270 in picture.getexif()) == (FIRST[306], False)


@given(st.integers(0, 400), st.binary(max_size=6), st.booleans(), st.sampled_from(["tif", "jpeg"]))
def test_damaged_exif_costs_no_pixels(tmp_path_factory, at, junk, is_cut, form):
    folder, made = tmp_path_factory.mktemp("exif"), tags()
    del made[274]
    block = made.tobytes()
    block = block[: 6 + at] + junk + (b"" if is_cut else block[6 + at + len(junk) :])
    image = read_image(photo(folder / "a.png", block))
    np.testing.assert_array_equal(image.data, PHOTO)
    flat = replace(image, data=np.full_like(PHOTO, 128))
    np.testing.assert_array_equal(read_image(written(flat, folder, form)).data[...], flat.data)


XMP = """<?xpacket begin="\ufeff"?><x:xmpmeta xmlns:x="adobe:ns:meta/">
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description xmlns:dc="http://purl.org/dc/elements/1.1/"
 xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmp:CreateDate="2019-12-31T23:59+01:00">
<dc:rights><rdf:Alt><rdf:li xml:lang="x-default">© Société</rdf:li><rdf:li>Other</rdf:li></rdf:Alt>
</dc:rights><dc:creator><rdf:Seq><rdf:li>Studio</rdf:li></rdf:Seq></dc:creator>
</rdf:Description></rdf:RDF></x:xmpmeta><?xpacket end="w"?>"""


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif"])
def test_copyright_and_date_from_xmp_fill_in_what_exif_lacks(tmp_path, name):
    own, path, text = Image.Exif(), tmp_path / name, PngImagePlugin.PngInfo()
    own.update({315: "Lab", 33432: "   "} | ({700: XMP.encode()} if name == "a.tif" else {}))
    text.add_itxt("XML:com.adobe.xmp", XMP)
    Image.fromarray(PHOTO).save(path, exif=own, pnginfo=text)
    if name == "a.jpg":
        body = b"http://ns.adobe.com/xap/1.0/\0" + XMP.encode()
        segment = struct.pack(">HHH", 0xFFD8, 0xFFE1, len(body) + 2) + body
        path.write_bytes(segment + path.read_bytes()[2:])
    with Image.open(written(read_image(path), tmp_path, "jpeg")) as result:
        found = result.getexif()
    assert (found[33432].encode("latin-1"), found[315]) == (COPYRIGHT, "Lab")
    assert found.get_ifd(34665)[36867] == "2019:12:31 23:59:00"
