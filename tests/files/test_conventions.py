"""Files give the values, the look and the sizes that their own programs show."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices
from PIL import Image, ImageOps

from napari_elastica.files.formats import read_image
from napari_elastica.files.image import Channel
from napari_elastica.files.lazy import Converted, Planes, Rearranged
from napari_elastica.files.units import convert
from napari_elastica.files.writers.results import write_result
from tests import makers
from tests.makers import planes

UM = "micrometer"
GRAY, PHOTO = planes(dtype=np.uint8), planes(shape=(24, 40, 3), dtype=np.uint8)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def written(path, pixels, **options):
    tifffile.imwrite(path, pixels, **options)
    return read_image(path)


@given(basic_indices((3, 4, 1, 5)), st.permutations(range(4)), st.sets(st.integers(0, 3)))
def test_lazy_arrays_slice_as_numpy_does(index, order, flipped):
    expected = np.arange(60).reshape(3, 4, 1, 5)
    stored = np.flip(expected.transpose(np.argsort(order)), tuple(flipped))
    lazy = Planes(stored.shape[:2], stored.shape[2:], int, lambda at, box: -stored[at][box])
    lazy = Rearranged(Converted(lazy, np.negative), order, flipped)
    np.testing.assert_array_equal(lazy[index], expected[index], strict=True)


@pytest.mark.parametrize(
    "options",
    [
        {"rowsperstrip": 5, "predictor": True},
        {"tile": (16, 16)},
        {"tile": (2, 16, 16), "volumetric": True},
        {"rowsperstrip": 7, "photometric": "rgb", "planarconfig": "separate"},
    ],
)
def test_a_box_of_a_compressed_tiff_is_its_box(path, options):
    pixels = planes(2, 3, shape=(37, 50))
    options = {"photometric": "minisblack", "compression": "zlib", "byteorder": ">"} | options
    data = written(path, pixels, **options).data
    expected = np.moveaxis(pixels, 1, -1) if "planarconfig" in options else pixels
    for box in (np.s_[...], np.s_[1:, 1:, 15:33, 1:]):
        np.testing.assert_array_equal(data[box], expected[box])


@pytest.mark.parametrize(
    ("stored", "options", "shown"),
    [
        (GRAY, {}, 255 - GRAY),
        (planes(), {"compression": "zlib"}, 65535 - planes()),
        (GRAY > 99, {}, GRAY <= 99),
    ],
)
def test_min_is_white_is_not_a_negative(path, stored, options, shown):
    image = written(path, stored, photometric="miniswhite", **options)
    np.testing.assert_array_equal(image.data[...], shown, strict=True)


@pytest.mark.parametrize(
    ("mode", "name", "options"),
    [
        ("CMYK", "a.tif", {}),
        ("CMYK", "a.tif", {"compression": "tiff_lzw"}),
        ("CMYK", "a.jpg", {"quality": 100}),
        ("YCbCr", "a.tif", {}),
        ("YCbCr", "a.tif", {"compression": "tiff_adobe_deflate"}),
        ("YCbCr", "a.tif", {"compression": "jpeg", "quality": 100}),
        ("LAB", "a.tif", {}),
    ],
)
def test_other_colour_spaces_become_rgb(tmp_path, mode, name, options):
    Image.fromarray(PHOTO).convert(mode).save(tmp_path / name, **options)
    image = read_image(tmp_path / name)
    assert (image.axes, image.data.dtype) == ("YXS", np.uint8)
    assert np.abs(image.data[...] - PHOTO.astype(int)).mean() < 1.5


def test_black_ink_darkens_and_planar_cmyk_is_colour(path):
    inks = np.zeros((4, 24, 40), np.uint16)
    inks[0], inks[3] = 65535, 32768
    image = written(path, inks, photometric="separated", planarconfig="separate")
    assert image.data[3, 4].tolist() == [0, 32767, 32767]


@pytest.mark.parametrize("name", ["a.tif", "a.jpg"])
def test_cmyk_goes_through_its_profile_which_then_no_longer_applies(tmp_path, name):
    picture = Image.new("CMYK", (32, 16), (0, 255, 0, 0))
    picture.paste((255, 0, 0, 0), (0, 0, 16, 16))
    picture.save(tmp_path / name, icc_profile=makers.cyan_press())
    image = read_image(tmp_path / name)
    np.testing.assert_allclose(image.data[0, ::31], [[0] * 3, [255] * 3], atol=3)
    assert image.profile is None


def test_subsampled_ycbcr_is_read(path):
    luma = GRAY.reshape(12, 2, 20, 2).swapaxes(1, 2).reshape(12, 20, 4)
    packed = np.dstack([luma, np.full((12, 20, 2), 128, np.uint8)])
    strip = iter([imagecodecs.zlib_encode(packed.tobytes())])
    options = {"photometric": "ycbcr", "compression": "zlib", "metadata": None}
    tifffile.imwrite(path, strip, shape=PHOTO.shape, dtype="u1", **options)
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages.first.tags["YCbCrSubSampling"].overwrite((2, 2))
    np.testing.assert_array_equal(read_image(path).data[...], np.dstack([GRAY] * 3))


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation_is_turned_upright(tmp_path, name, orientation):
    picture = Image.fromarray(PHOTO)
    picture.getexif()[274] = orientation
    picture.save(tmp_path / name, exif=picture.getexif(), dpi=(254, 508))
    image = read_image(tmp_path / name)
    np.testing.assert_array_equal(image.data[...], ImageOps.exif_transpose(picture))
    assert image.step("X") == pytest.approx(50 if orientation > 4 else 100)


@pytest.mark.parametrize(
    ("said", "sizes"),
    [
        ({"unit": "micron"}, {"X": 0.2, "Y": 0.25, "Z": 1}),
        (
            {"unit": "nm", "yunit": "um", "zunit": "mm", "spacing": -2},
            {"X": 2e-4, "Y": 0.25, "Z": 2e3},
        ),
        (
            {"unit": r"\u00C5", "finterval": 40, "tunit": "msec"},
            {"X": 2e-5, "Y": 2.5e-5, "Z": 1e-4, "T": 0.04},
        ),
    ],
)
def test_imagej_sizes(path, said, sizes):
    metadata = {"axes": "TZYX", **said}
    image = written(path, planes(2, 5), imagej=True, resolution=(5, 4), metadata=metadata)
    assert {letter: step for letter, (step, _) in image.sizes.items()} == pytest.approx(sizes)
    assert {unit for _, unit in image.sizes.values()} <= {UM, "second"}


@pytest.mark.parametrize(
    ("said", "shown"),
    [
        ({"cf": 0, "c0": -32768.0, "c1": 1.0}, (planes() - 32768.0).astype("i2")),
        ({"cf": 0, "c0": -1024.0, "c1": 0.5}, (planes() / 2 - 1024).astype("f4")),
        ({"cf": 1, "c0": 1.0, "c1": 0.0, "c2": 1.0}, (planes() ** 2.0 + 1).astype("f4")),
        ({"cf": 8, "c0": 1.0}, planes()),
    ],
)
def test_imagej_values(path, said, shown):
    image = written(path, planes(), imagej=True, metadata=said)
    np.testing.assert_array_equal(image.data[...], shown, strict=True)
    assert bool(image.notes) == (said["cf"] == 8)


@pytest.mark.parametrize(
    "description",
    [
        "ImageJ=1.53\nimages=40\nslices=40\n",
        "ImageJ=1.53\nunit=um\nspacing=abc\ncf=0\nc0=x\n",
        '{"shape": [7, 7]}',
        "<?xml version='1.0'?><OME><Image><unclosed></OME>",
        makers.ome_xml([("T", ["a.tif"])]).replace('SizeT="1"', 'SizeT="50"'),
        makers.ome_xml([("T", ["a.tif"])]).replace('SizeX="40"', 'SizeX="400"'),
        makers.ome_xml([("T", ["a.tif"])]).replace('DimensionOrder="XYZCT"', ""),
        makers.ome_xml([("T", ["old name.tif"])]),
        f'<OME xmlns="{makers.OME}"><BinaryOnly MetadataFile="lost.companion.ome"/></OME>',
    ],
    ids=range(9),
)
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_whole_pixels_under_an_odd_description_are_read(path, description, compression, capfd):
    image = written(path, planes(), description=description, metadata=None, compression=compression)
    np.testing.assert_array_equal(np.squeeze(image.data[...]), planes())
    assert not capfd.readouterr().err


def test_an_imagej_stack_with_one_directory_is_whole_or_called_truncated(path):
    image = written(path, planes(9), imagej=True, truncate=True)
    np.testing.assert_array_equal(image.data[...], planes(9))
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(ValueError, match="truncated"):
        read_image(path)


def test_ome_gives_the_interval_of_its_planes_its_position_and_channels(path):
    places = {"DeltaT": [0, 5, 200, 205, 400, 405], "DeltaTUnit": ["ms"] * 6}
    places |= {"PositionX": [2] * 6, "PositionXUnit": ["mm"] * 6}
    metadata = {
        "axes": "TCYX",
        "Plane": places,
        "Channel": {"Name": ["α", "b"], "Color": [-1, 16711935]},
    }
    image = written(path, planes(3, 2), ome=True, metadata=metadata)
    assert (image.sizes, image.origin) == ({"T": (0.2, "second")}, {"X": (2000, UM)})
    assert image.channels == (Channel("α", (255, 255, 255)), Channel("b", (0, 255, 0)))


def test_units_are_converted_before_they_become_a_spacing(tmp_path):
    units = {"z": UM, "y": "nanometer", "x": "angstrom"}
    axes = [{"name": name, "type": "space", "unit": unit} for name, unit in units.items()]
    moves = [{"type": "scale", "scale": [0.4, 200, 1000]}]
    makers.zarr_image(tmp_path / "a.zarr", planes(5), axes=axes, moves=moves)
    image = read_image(tmp_path / "a.zarr")
    assert image.layout(volume=True).spacing == pytest.approx((4, 2, 1))
    assert image.layout(volume=False).spacing == pytest.approx((2, 1))


@pytest.mark.parametrize(
    ("letter", "spellings", "factor"),
    [
        ("X", "µm μm um micron Microns micrometre micrometers", 1),
        ("X", "\u212b \u00c5 angstrom Angstroms", 1e-4),
        ("T", "ms msec msecs millisecond milliseconds", 1e-3),
        ("T", "min mins minute", 60),
    ],
)
def test_spellings_of_units(letter, spellings, factor):
    assert {convert(letter, (1, word))[0] for word in spellings.split()} == {factor}
    assert all(convert(letter, (1, word))[1] for word in spellings.split())


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_imagejs_min_is_white_is_only_an_inverted_lut(path, dtype):
    stored = GRAY.astype(dtype)
    options = {"description": "ImageJ=1.54f\n", "metadata": None, "photometric": "miniswhite"}
    image = written(path, stored, **options)
    np.testing.assert_array_equal(image.data[...], stored, strict=True)
    assert image.inverted == (True,)


def test_each_channel_of_imagej_has_its_own_inverted_lut(path):
    red, gray = (np.outer(colour, range(256)).astype("u1") for colour in ([1, 0, 0], [1, 1, 1]))
    metadata = {"axes": "CYX", "LUTs": [red, gray[:, ::-1], red[:, ::-1]]}
    image = written(path, planes(3), imagej=True, metadata=metadata)
    assert image.inverted == (False, True, True)
    assert [one.colour for one in image.channels] == [(255, 0, 0), (255, 255, 255), (255, 0, 0)]


@pytest.mark.parametrize(
    ("axes", "labels", "names"),
    [
        ("YX", ["well 7"], []),
        ("TYX", ["movie", "movie"], []),
        ("ZYX", ["DAPI", "GFP"], []),
        ("CYX", ["DAPI", "GFP\nmore"], ["DAPI", "GFP"]),
        ("CYX", ["c:1/2 t:3/8 - movie", "c:2/2 t:3/8 - movie"], []),
        ("TCYX", ["DAPI", "GFP"] * 2, ["DAPI", "GFP"]),
        ("TCYX", ["a", "b", "c", "d"], []),
    ],
)
def test_slice_labels_name_channels_only_if_the_slices_are_channels(path, axes, labels, names):
    pixels = planes(*[2] * (len(axes) - 2))
    image = written(path, pixels, imagej=True, metadata={"axes": axes, "Labels": labels})
    assert [channel.name for channel in image.channels] == names


@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize(
    ("extra", "is_colour"),
    [
        (["unassalpha"], True),
        (["assocalpha"], True),
        (["unspecified"], False),
        (["unspecified"] * 2, False),
    ],
)
def test_an_extra_sample_is_alpha_only_if_the_tiff_says_so(path, planar, extra, is_colour):
    pixels = planes(shape=(24, 40, 3 + len(extra)))
    stored = pixels if planar == "contig" else np.moveaxis(pixels, -1, 0)
    image = written(path, stored, photometric="rgb", extrasamples=extra, planarconfig=planar)
    last = "S" if is_colour else "C"
    np.testing.assert_array_equal(np.einsum(f"{image.axes}->YX{last}", image.data[...]), pixels)
    assert image.layout(False).channels == (1 if is_colour else pixels.shape[-1])


def test_a_sample_beside_cmyk_is_a_channel_beside_its_colours(path):
    inks = np.zeros((24, 40, 5), np.uint8)
    inks[..., 0], inks[..., 4] = 255, GRAY
    image = written(path, inks, photometric="separated", extrasamples=["unspecified"])
    assert (image.axes, image.data[3, 4].tolist()) == ("YXC", [0, 255, 255, GRAY[3, 4]])
    assert [channel.name for channel in image.channels] == ["red", "green", "blue", None]


@pytest.mark.parametrize(
    ("fourth", "axes"),
    [
        (planes(), "YXC"),
        (planes().astype("f4"), "YXC"),
        (GRAY // 4, "YXC"),
        (GRAY, "YXS"),
        (GRAY / 300, "YXS"),
        (np.where(GRAY > 99, 255, 0), "YXS"),
        (0 * planes() + 4095, "YXS"),
    ],
)
def test_the_fourth_sample_of_a_bare_array_is_alpha_if_its_values_can_be(tmp_path, fourth, axes):
    np.save(tmp_path / "a.npy", np.dstack([fourth] * 4))
    assert read_image(tmp_path / "a.npy").axes == axes


@pytest.mark.parametrize(("pixels", "axes"), [(GRAY, "YXS"), (planes(), "YXC")])
def test_an_unmarked_fourth_sample_of_a_tiff_is_judged_by_its_values(path, pixels, axes):
    tifffile.imwrite(path, np.dstack([pixels] * 4), photometric="rgb", metadata=None)
    path.write_bytes(path.read_bytes().replace(b"\x52\x01\x03\0", b"\x60\xea\x03\0", 1))
    with tifffile.TiffFile(path) as file:
        assert "ExtraSamples" not in file.pages.first.tags
    assert read_image(path).axes == axes


@pytest.mark.parametrize("mode", ["LA", "PA"])
def test_the_alpha_of_a_gray_or_palette_tiff_stays_alpha(path, mode):
    picture = Image.fromarray(PHOTO).convert(mode[0]).convert(mode)
    picture.putalpha(Image.fromarray(GRAY))
    picture.save(path)
    image = read_image(path)
    shown = image.data[...] >> (8 if mode == "PA" else 0)
    assert image.axes == "YXS"
    np.testing.assert_array_equal(shown, picture.convert("RGBA"))


def test_min_is_white_leaves_alpha_as_it_is(path):
    options = {"photometric": "miniswhite", "planarconfig": "separate", "extrasamples": [2]}
    image = written(path, np.stack([GRAY, GRAY]), **options)
    np.testing.assert_array_equal(image.data[...], np.dstack([255 - GRAY] * 3 + [GRAY]))


@pytest.mark.parametrize("name", ["b.tif", "b.png"])
def test_premultiplied_colours_look_the_same_in_a_result(path, name):
    pixels = np.full((24, 40, 4), (40, 20, 10, 51), np.uint8)
    image = written(path, pixels, photometric="rgb", extrasamples=["assocalpha"])
    write_result(path.with_name(name), image, {"part": "structure"}, dtype="u1")
    with Image.open(path.with_name(name)) as result:
        assert result.getpixel((0, 0)) == (200, 100, 50, 51)


def test_a_marked_alpha_that_looks_like_data_gets_a_note(path):
    options = {"photometric": "rgb", "planarconfig": "separate"}
    assert "do not look like alpha" in written(path, planes(4), **options).notes[0]
    assert not written(path, planes(4, dtype=np.uint8), **options).notes


@pytest.mark.parametrize("owner", ["Image", "Pixels"])
@pytest.mark.parametrize(
    ("along", "axes", "outer"),
    [
        ('Type="lambda" Start="400" Step="20" End="500">', "EYX", (6,)),
        ('Type="angle" Start="0" Step="0.1" End="0.2">', "ZAYX", (2, 3)),
        ('Type="phase"><Label>0</Label><Label>90</Label>', "ZPYX", (3, 2)),
        ('Type="tile" Start="0" End="3">', "RYX", (6,)),
        ('Type="polarisation" Start="0" End="5">', "OYX", (6,)),
    ],
)
def test_an_axis_that_ome_stores_along_z_is_not_depth(path, owner, along, axes, outer):
    references = '<AnnotationRef ID="Annotation:0"/><AnnotationRef ID="Annotation:1"/>'
    xml = (
        f'<OME xmlns="{makers.OME}"><Image><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="40" '
        'SizeY="24" SizeZ="6" SizeC="1" SizeT="1"><TiffData/></Pixels></Image>'
        '<StructuredAnnotations><CommentAnnotation ID="Annotation:0"/><XMLAnnotation '
        'ID="Annotation:1" Namespace="openmicroscopy.org/omero/dimension/modulo"><Value><Modulo>'
        f"<ModuloAlongZ {along}</ModuloAlongZ></Modulo></Value></XMLAnnotation>"
        "</StructuredAnnotations></OME>"
    ).replace(f"</{owner}>", f"{references}</{owner}>")
    image = written(path, planes(6), description=xml, metadata=None)
    assert (image.axes, image.depth_axis) == (axes, 0 if "Z" in axes else None)
    np.testing.assert_array_equal(image.data[...], planes(6).reshape(*outer, 24, 40))


@pytest.mark.parametrize(
    ("names", "axes"), [("depth row column", "ZYX"), ("position y x", "OYX"), ("k j i", "QYX")]
)
def test_the_space_axes_of_an_ome_zarr_may_have_any_names(tmp_path, names, axes):
    described = [{"name": name, "type": "space"} for name in names.split()]
    makers.zarr_image(tmp_path / "a.zarr", planes(5), axes=described)
    assert read_image(tmp_path / "a.zarr").axes == axes
