"""Results as files, in each format and type."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from ome_zarr_models import open_ome_zarr
from PIL import Image, ImageCms

from napari_elastica.files.formats import read_image
from napari_elastica.files.image import Channel, ImageFile
from napari_elastica.files.units import convert
from napari_elastica.files.writers import tiff
from napari_elastica.files.writers.output import fit
from napari_elastica.files.writers.results import FORMATS, write_result
from napari_elastica.storage.records import read_record
from tests.makers import planes

PICTURE, SIGNED = {"part": "structure"}, {"part": "oscillatory"}
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
PHOTO = ImageFile(planes(shape=(24, 40, 3), dtype=np.uint8) + 0.25, "YXS", profile=PROFILE)
STACK = ImageFile(
    planes(2, 5, 2).astype(np.float32),
    "TZCYX",
    {"T": (40, "msec"), "Z": (2, "um"), "Y": (5000, "angstrom"), "X": (250, "nanometer")},
    {"Z": (7, "micrometer"), "Y": (1.2, "mm"), "X": (-350, "micrometer")},
    (Channel("α & β", (0, 0, 255)), Channel("<GFP>", (255, 128, 0))),
)


def named(tmp_path, form):
    return tmp_path / f"a{FORMATS[form].suffixes[0]}"


def standard(quantities):
    return {letter: convert(letter, one)[0] for letter, one in quantities.items()}


@pytest.mark.parametrize("form", ["tif", "imagej", "zarr", "zarr-0.4"])
@pytest.mark.parametrize("dtype", [None, ">u2", "i2"])
def test_axes_sizes_position_and_channels_reach_the_file(tmp_path, form, dtype):
    path = named(tmp_path, form)
    assert write_result(path, STACK, PICTURE, format=form, dtype=dtype) == 0
    image = read_image(path)
    assert image.data.dtype.name == np.dtype(dtype or "f4").name
    np.testing.assert_array_equal(np.einsum(f"{image.axes}->TZCYX", image.data[...]), STACK.data)
    assert standard(image.sizes) == pytest.approx({"T": 0.04, "Z": 2, "Y": 0.5, "X": 0.25})
    assert standard(image.origin) == pytest.approx({"Z": 7, "Y": 1200, "X": -350})
    assert (image.channels, read_record(path)) == (STACK.channels, PICTURE)
    if form.startswith("zarr"):
        group = zarr.open_group(path, mode="r")
        assert group.metadata.zarr_format == (2 if form == "zarr-0.4" else 3)
        assert open_ome_zarr(group).ome_zarr_version == ("0.4" if form == "zarr-0.4" else "0.5")


def test_an_unknown_unit_or_axis_costs_no_other_metadata(tmp_path):
    odd = replace(STACK, sizes=STACK.sizes | {"Z": (3, "steps")})
    write_result(tmp_path / "ome.tif", odd, PICTURE)
    write_result(tmp_path / "plain.tif", replace(odd, axes="QZCYX"), PICTURE)
    assert 'PhysicalSizeX="0.25"' in tifffile.tiffcomment(tmp_path / "ome.tif")
    for image in map(read_image, tmp_path.iterdir()):
        assert (image.sizes["Z"], image.channels) == ((3, None), STACK.channels)
        assert image.start("X") == -350


@pytest.mark.parametrize("form", ["tif", "imagej", "png", "jpeg"])
def test_a_photo_keeps_its_type_profile_and_resolution(tmp_path, form):
    path = named(tmp_path, form)
    photo = replace(PHOTO, sizes=dict.fromkeys("YX", (100, "micrometer")))
    write_result(path, photo, PICTURE, format=form, dtype="u1")
    with Image.open(path) as picture:
        assert (picture.mode, picture.info["icc_profile"]) == ("RGB", PROFILE)
        error = np.abs(np.asarray(picture) - (PHOTO.data - 0.25)).mean()
    assert error < 5 if form == "jpeg" else error == 0
    assert (read_image(path).step("X"), read_record(path)) == (pytest.approx(100), PICTURE)


def test_a_profile_is_left_off_what_it_does_not_describe(tmp_path):
    write_result(tmp_path / "signed.tif", PHOTO, SIGNED, dtype="u1")
    write_result(tmp_path / "gray.png", ImageFile(planes(), "YX", profile=PROFILE), PICTURE)
    assert [read_image(path).profile for path in tmp_path.iterdir()] == [None, None]
    assert read_image(tmp_path / "signed.tif").data.dtype == np.float32


@pytest.mark.parametrize("form", ["tif", "imagej", "png", "zarr"])
def test_clipped_values_are_counted_across_blocks(tmp_path, form):
    values = np.full((24, 40), 7.6, np.float32)
    values[0, :3], values[-1, -3:] = (-0.4, -0.6, np.nan), (255.4, 256, 1e9)
    image, path = ImageFile(da.from_array(values, ((5, 19), 16)), "YX"), named(tmp_path, form)
    assert write_result(path, image, PICTURE, format=form, dtype="u1") == 3
    written = read_image(path).data[...]
    assert (written[0, :4].tolist(), written[-1, -4:].tolist()) == (
        [0, 0, 0, 8],
        [8, 255, 255, 255],
    )


@given(st.floats(width=32, allow_nan=False), st.sampled_from("bBhHiIqQ"))
def test_a_value_is_fitted_to_the_nearest_that_its_type_has(value, code):
    (fitted,), clipped = fit(np.array([value], np.float32), np.dtype(code))
    limits = np.iinfo(code)
    nearest = min(max(float(np.rint(value)), limits.min), limits.max)
    assert int(fitted) == pytest.approx(nearest, rel=1e-15, abs=0)
    assert clipped == (nearest != float(np.rint(value)))


@pytest.mark.parametrize(("record", "shift"), [(SIGNED, -100), (PICTURE, -100), (PICTURE, 0)])
def test_what_a_png_cannot_hold_is_stretched_and_can_be_recovered(tmp_path, record, shift):
    values = PHOTO.data + shift
    assert write_result(tmp_path / "a.png", replace(PHOTO, data=values), record) == 0
    low, high = read_record(tmp_path / "a.png")["range"]
    stored = read_image(tmp_path / "a.png").data
    np.testing.assert_allclose(low + stored / 65535 * (high - low), values, atol=0.003)
    assert (low == -high) == (record is SIGNED)


def test_imagej_gets_float_colour_as_a_composite_with_one_range(tmp_path):
    movie = np.stack([PHOTO.data * (1, 0.5, 0.1)] * 2)
    write_result(tmp_path / "a.tif", ImageFile(movie, "TYXS"), PICTURE, format="imagej")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        said, page = file.imagej_metadata, file.pages.first
        assert (said["channels"], said["frames"], said["mode"]) == (3, 2, "composite")
        assert (page.samplesperpixel, page.dtype, file.is_bigtiff) == (1, np.float32, False)
        np.testing.assert_allclose(said["Ranges"], [0, 254] * 3, atol=2)
        np.testing.assert_allclose(file.asarray(), np.moveaxis(movie, -1, 1), rtol=1e-6)


def test_beyond_4_gb_imagej_gets_one_directory(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff, "_CLASSIC_TIFF_BYTES", 1000)
    write_result(tmp_path / "a.tif", STACK, PICTURE, format="imagej")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert (len(file.pages), file.is_bigtiff) == (1, False)
        np.testing.assert_array_equal(file.asarray(), STACK.data)


@pytest.mark.parametrize("form", ["imagej", "zarr"])
def test_channels_of_colour_follow_one_another(tmp_path, form):
    pixels = planes(2, shape=(24, 40, 3))
    write_result(named(tmp_path, form), ImageFile(pixels, "CYXS"), PICTURE, format=form)
    expected = np.moveaxis(pixels, -1, 1).reshape(6, 24, 40)
    np.testing.assert_array_equal(read_image(named(tmp_path, form)).data[...], expected)


@pytest.mark.parametrize(
    ("name", "image", "cause"),
    [
        ("a.png", STACK, "one plane"),
        ("a.gif", PHOTO, "format"),
        ("a.tif", replace(PHOTO, axes="YX"), "axes"),
        ("a.zarr", ImageFile(np.ones((2,) * 6), "QQQQYX"), "cannot hold"),
    ],
)
def test_what_cannot_be_written_leaves_nothing(tmp_path, name, image, cause):
    with pytest.raises(ValueError, match=cause):
        write_result(tmp_path / name, image, PICTURE)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("form", FORMATS)
def test_a_file_is_replaced_only_with_overwrite_and_only_when_complete(tmp_path, form):
    def cancel(_):
        raise KeyboardInterrupt

    path = named(tmp_path, form)
    write_result(path, PHOTO, PICTURE, format=form)
    with pytest.raises(FileExistsError):
        write_result(path, PHOTO, SIGNED, format=form)
    with pytest.raises(KeyboardInterrupt):
        write_result(path, PHOTO, SIGNED, format=form, overwrite=True, report=cancel)
    assert (list(tmp_path.iterdir()), read_record(path)["part"]) == ([path], "structure")
    write_result(path, PHOTO, SIGNED, format=form, overwrite=True)
    assert read_record(path)["part"] == "oscillatory"


@pytest.mark.parametrize("form", ["imagej", "zarr", "zarr-0.4"])
@pytest.mark.parametrize("names", [["BF"], ["BF", "Pol"]])
def test_the_colours_of_a_channel_keep_its_name(tmp_path, form, names):
    pixels = planes(len(names), shape=(24, 40, 3)).squeeze()
    image = ImageFile(pixels, "CYXS"[-pixels.ndim :], channels=tuple(map(Channel, names)))
    write_result(named(tmp_path, form), image, PICTURE, format=form)
    found = [channel.name for channel in read_image(named(tmp_path, form)).channels]
    assert found == [f"{name} {colour}" for name in names for colour in ("red", "green", "blue")]


@pytest.mark.parametrize("form", ["tif", "imagej", "zarr"])
@pytest.mark.parametrize(
    "names",
    [['5" "GFP"', "it's"], ["a &amp; <b>", "&lt;"], ["]]> \\1 µ", "</OME>"], ["c:1/2 - one"]],
)
def test_markup_in_a_name_stays_text(tmp_path, form, names):
    image = ImageFile(planes(len(names)), "CYX", channels=tuple(map(Channel, names)))
    record = PICTURE | {"source": {"name": "".join(names)}}
    write_result(path := named(tmp_path, form), image, record, format=form)
    assert [channel.name for channel in read_image(path).channels] == names
    assert read_record(path) == record


def test_what_xml_cannot_hold_is_left_out_of_a_name(tmp_path):
    image = ImageFile(planes(), "YX", channels=(Channel("a\0\x1b\udcffb"),))
    write_result(tmp_path / "a.tif", image, PICTURE)
    assert read_image(tmp_path / "a.tif").channels == (Channel("ab"),)


INVERTED = ImageFile(planes(dtype=np.uint8), "YX", inverted=(True,))


@pytest.mark.parametrize("form", ["tif", "imagej", "png", "zarr", "zarr-0.4"])
def test_an_inverted_lut_is_kept_along_with_the_values(tmp_path, form):
    write_result(path := named(tmp_path, form), INVERTED, PICTURE, format=form, dtype="u1")
    image = read_image(path)
    np.testing.assert_array_equal(image.data[...], INVERTED.data, strict=True)
    assert (image.inverted, read_record(path)) == ((True,), PICTURE)


@pytest.mark.parametrize("form", ["tif", "imagej", "png", "jpeg"])
def test_other_programs_show_an_inverted_lut_too(tmp_path, form):
    write_result(path := named(tmp_path, form), INVERTED, PICTURE, format=form, dtype="u1")
    with Image.open(path) as picture:
        error = np.abs(np.asarray(picture.convert("L"), int) - (255 - INVERTED.data)).mean()
    assert error < 3 if form == "jpeg" else error == 0


@pytest.mark.parametrize("form", ["tif", "imagej", "zarr"])
@pytest.mark.parametrize("axes", ["TZCYX", "EZCYX"])
def test_only_the_inverted_channels_stay_inverted(tmp_path, form, axes):
    stack = replace(STACK, axes=axes, inverted=(False, True))
    write_result(named(tmp_path, form), stack, PICTURE, format=form)
    image = read_image(named(tmp_path, form))
    assert (image.inverted, image.channels) == (stack.inverted, stack.channels)


@pytest.mark.parametrize("axes", ["YXS", "YXC"])
def test_a_fourth_sample_stays_alpha_or_a_channel(tmp_path, axes):
    write_result(tmp_path / "a.tif", ImageFile(planes(shape=(24, 40, 4)), axes), PICTURE)
    assert read_image(tmp_path / "a.tif").axes == axes
