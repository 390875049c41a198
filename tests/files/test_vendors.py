"""Colours, sampling, axes and names in the files of microscopes."""

import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st

from napari_elastica.files.formats import list_images, read_image
from napari_elastica.files.image import Channel, ImageFile
from napari_elastica.files.writers.results import FORMATS, write_result
from tests import makers
from tests.makers import planes

PHOTO = planes(shape=(24, 41, 3), dtype=np.uint8)
SCALED = """<ImageDocument><Metadata><Scaling><Items>
<Distance Id="X"><Value>1e-6</Value></Distance><Distance Id="Y"><Value>1e-6</Value></Distance>
<Distance Id="Z"><Value>1e-6</Value></Distance></Items></Scaling></Metadata></ImageDocument>"""


def names(image):
    return [channel.name for channel in image.channels]


def assert_holds(image, axes, expected):
    assert image.axes == axes
    assert not np.ma.is_masked(image.data[...])
    np.testing.assert_array_equal(np.asarray(image.data), expected, strict=True)


def czi(folder, blocks, **options):
    makers.czi(folder / "a.czi", blocks, SCALED, **options)
    return read_image(folder / "a.czi")


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("width", [40, 41])
@pytest.mark.parametrize("count", [1, 2])
def test_red_is_red_in_each_colour_channel_of_an_nd2(tmp_path, dtype, width, count):
    photos = planes(count, shape=(24, width, 3), dtype=dtype)
    makers.colour_nd2(tmp_path / "a.nd2", dict(zip(["BF", "Pol"], photos, strict=False)))
    image = read_image(tmp_path / "a.nd2")
    assert_holds(image, "CYXS"[count == 1 :], photos.squeeze())
    np.testing.assert_array_equal(
        image.data[..., 3:9, 5:7, :1], photos.squeeze()[..., 3:9, 5:7, :1]
    )


def test_an_nd2_of_a_colour_and_a_gray_channel_has_four_channels(tmp_path):
    gray = planes(shape=(24, 41), dtype=np.uint8, seed=1)
    makers.colour_nd2(tmp_path / "a.nd2", {"DAPI": gray, "BF": PHOTO})
    image = read_image(tmp_path / "a.nd2")
    assert_holds(image, "CYX", np.stack([gray, *np.moveaxis(PHOTO, -1, 0)]))
    assert names(image) == ["DAPI", "BF red", "BF green", "BF blue"]


def test_four_samples_of_an_nd2_are_channels(tmp_path):
    stored = planes(shape=(24, 40, 4))
    makers.colour_nd2(tmp_path / "a.nd2", {"camera": stored})
    assert_holds(read_image(tmp_path / "a.nd2"), "CYX", np.moveaxis(stored, -1, 0))


@pytest.mark.parametrize("compression", [0, 2, 4, 5, 6])
@pytest.mark.parametrize(("dtype", "samples"), [("u1", 3), ("u2", 3), ("u1", 4)])
def test_red_is_red_in_a_czi(tmp_path, compression, dtype, samples):
    photo = planes(shape=(24, 40, samples), dtype=dtype)
    assert_holds(czi(tmp_path, [({}, photo)], compression=compression), "YXS", photo)


def test_red_is_red_in_a_czi_of_jpegs(tmp_path):
    photo = np.full((24, 40, 3), (200, 60, 20), np.uint8)
    np.testing.assert_allclose(czi(tmp_path, [({}, photo)], compression=1).data[...], photo, atol=2)


@pytest.mark.parametrize("compression", [1, 2, 4, 5, 6])
def test_a_czi_block_may_name_a_compression_that_it_does_not_use(tmp_path, compression):
    assert_holds(czi(tmp_path, [({}, PHOTO)], compression=compression, stored_as=0), "YXS", PHOTO)


def test_a_czi_whose_alpha_was_left_empty_is_opaque(tmp_path):
    image = czi(tmp_path, [({}, np.dstack([PHOTO, 0 * PHOTO[..., 0]]))])
    assert_holds(image, "YXS", np.dstack([PHOTO, 0 * PHOTO[..., 0] + 255]))


@given(st.integers(3, 100), st.integers(3, 100), st.integers(-500, 500))
def test_czi_tiles_join_without_gaps_however_they_are_sampled(
    tmp_path_factory, height, width, origin
):
    whole = planes(shape=(24, 40))
    blocks = [
        (
            {"Y": origin + height * row, "X": origin + width * column, "M": 2 * row + column},
            whole[12 * row : 12 * row + 12, 20 * column : 20 * column + 20],
            {"Y": height, "X": width},
        )
        for row, column in np.ndindex(2, 2)
    ]
    image = czi(tmp_path_factory.mktemp("czi"), blocks)
    assert_holds(image, "YX", whole)
    assert [image.step("Y"), image.step("X")] == pytest.approx([height / 12, width / 20])


def test_czi_planes_that_each_span_several_slices_have_no_gaps(tmp_path):
    stack = planes(3)
    image = czi(tmp_path, [({"Z": 2 * z}, stack[z], {"Z": 2}) for z in range(3)])
    assert_holds(image, "ZYX", stack)
    assert image.step("Z") == pytest.approx(2)


@pytest.mark.parametrize("factors", [(2, 2), (2, 1), (1, 2)])
def test_a_coarser_czi_channel_is_no_pyramid(tmp_path, factors):
    fine, size = planes(), {"Y": 24, "X": 40}
    coarse = planes(seed=1)[:: factors[0], :: factors[1]]
    pyramids = [({"C": c}, planes(shape=(3, 5)), size) for c in range(2)]
    image = czi(tmp_path, [({"C": 0}, fine), ({"C": 1}, coarse, size), *pyramids])
    assert_holds(image, "CYX", np.stack([fine, np.kron(coarse, np.ones(factors, "u2"))]))
    assert (image.step("X"), "repeated" in image.notes[0]) == (pytest.approx(1), True)


@pytest.mark.parametrize("factors", [(4, 4), (3, 1)])
def test_a_much_coarser_czi_channel_is_an_image_of_its_own_size(tmp_path, factors):
    fine, size = planes(2), {"Y": 24, "X": 40}
    coarse = planes(seed=1)[:: factors[0], :: factors[1]]
    blocks = [({"C": 0}, fine[0]), ({"C": 1}, coarse, size), ({"C": 2}, fine[1])]
    makers.czi(tmp_path / "a.czi", [*blocks, ({"C": 0}, planes(shape=(3, 5)), size)], SCALED)
    found = {scene.name: scene.open() for scene in list_images(tmp_path / "a.czi").scenes}
    assert list(found) == ["ch1+3", "ch2"]
    assert_holds(found["ch1+3"], "CYX", fine)
    assert_holds(found["ch2"], "YX", coarse)
    assert (found["ch2"].step("Y"), found["ch2"].step("X")) == pytest.approx(factors)


def test_a_coarser_czi_tile_beside_a_fine_one_is_no_pyramid(tmp_path):
    fine, coarse = planes(), planes(shape=(12, 20), seed=1)
    image = czi(tmp_path, [({"M": 0}, fine), ({"M": 1, "X": 40}, coarse, {"Y": 24, "X": 40})])
    assert_holds(image, "YX", np.hstack([fine, coarse.repeat(2, 0).repeat(2, 1)]))


def in_czi(letter):
    return lambda path: makers.czi(path, [({letter: k}, one) for k, one in enumerate(planes(5))])


def in_lif(letter):
    return lambda path: makers.lif(path, [("a", f"{letter}YX", planes(5))])


def in_tiff(letter, **options):
    metadata = {"axes": f"{letter}YX"}
    return lambda path: tifffile.imwrite(path, planes(5), metadata=metadata, **options)


def in_zarr(**first):
    axes = [first, {"name": "y", "type": "space"}, {"name": "x", "type": "space"}]
    return lambda path: makers.zarr_image(path, planes(5), axes=axes)


def in_bare_zarr(name):
    return lambda path: zarr.create_array(path, data=planes(5), dimension_names=[name, "y", "x"])


def in_ndtiff(name):
    frames = [({name: k}, one, {}) for k, one in enumerate(planes(5))]
    return lambda path: makers.ndtiff(path, frames, {})


def in_unclosed_micro_manager(path):
    frames = {(0, 0, 0, position): one for position, one in enumerate(planes(5))}
    makers.micro_manager(path, frames, {"Positions": 5}, ending=1)


NOT_DEPTH = {
    **{f"{letter}.czi": in_czi(letter) for letter in "RVIHB"},
    **{f"{letter}.lif": in_lif(letter) for letter in "EA"},
    **{f"{letter}.tif": in_tiff(letter) for letter in "PRMEAH"},
    **{f"{letter}.ome.tif": in_tiff(letter, ome=True) for letter in "REAQ"},
    **{f"nd {name}.tif": in_ndtiff(name) for name in ("position", "row", "polarization")},
    **{f"{name}.zarr": in_zarr(name=name) for name in ("p", "position", "wavelength", "angle")},
    "typed.zarr": in_zarr(name="z", type="angle"),
    "bare.zarr": in_bare_zarr("position"),
    "unclosed.tif": in_unclosed_micro_manager,
}
DEPTH = {
    "Z.czi": in_czi("Z"),
    "Z.lif": in_lif("Z"),
    **{f"{letter}.tif": in_tiff(letter) for letter in "ZQI"},
    "nd z.tif": in_ndtiff("z"),
    "space.zarr": in_zarr(name="height", type="space"),
    "unnamed.zarr": in_bare_zarr("dim_0"),
    "a.npy": lambda path: np.save(path, planes(5)),
}


@pytest.mark.parametrize("name", [*NOT_DEPTH, *DEPTH])
def test_only_depth_and_unnamed_axes_make_a_volume(tmp_path, name):
    (NOT_DEPTH | DEPTH)[name](tmp_path / name)
    image = read_image(tmp_path / name)
    np.testing.assert_array_equal(image.data[...], planes(5))
    assert image.layout(volume=True).axes == ((0, 1, 2) if name in DEPTH else (1, 2))


@pytest.mark.parametrize("form", ["tif", "imagej", "zarr"])
@pytest.mark.parametrize("letter", "EARO")
def test_what_is_not_depth_is_not_written_as_depth(tmp_path, form, letter):
    path = tmp_path / f"a{FORMATS[form].suffixes[0]}"
    write_result(path, ImageFile(planes(5), f"{letter}YX"), {"part": "structure"}, format=form)
    image = read_image(path)
    assert (image.depth_axis, image.data.shape) == (None, (5, 24, 40))


LISTED = {"ChNames": ["DAPI", "GFP"], "ChColors": [-16776961, -16711936]}
BLUE, GREEN = Channel("DAPI", (0, 0, 255)), Channel("GFP", (0, 255, 0))


@pytest.mark.parametrize(
    ("indices", "summary", "channels"),
    [
        (["GFP", "DAPI"], {}, (Channel("GFP"), Channel("DAPI"))),
        (["GFP", "DAPI"], LISTED, (GREEN, BLUE)),
        ([0, 1], LISTED, (BLUE, GREEN)),
        ([0, 1], {}, (Channel("dye 0"), Channel("dye 1"))),
        (["GFP"], LISTED, (GREEN,)),
        ([1], LISTED, (GREEN,)),
    ],
)
def test_ndtiff_keeps_its_channels_and_pixel_size(tmp_path, indices, summary, channels):
    movie = planes(3, len(indices))
    frames = [
        ({"time": t, "channel": indices[c]}, movie[t, c], {"Channel": f"dye {c}"})
        for t, c in np.ndindex(movie.shape[:2])
    ]
    makers.ndtiff(tmp_path / "a_NDTiffStack.tif", frames, summary | {"PixelSize_um": 0.25})
    image = read_image(tmp_path / "a_NDTiffStack.tif")
    assert_holds(image, "TCYX" if len(indices) > 1 else "TYX", movie.squeeze())
    assert (image.channels, image.step("X"), image.notes) == (channels, 0.25, ())


def test_two_axes_of_a_zarr_never_share_a_letter(tmp_path):
    axes = [{"name": name} for name in ("z", "plane", "y", "x")]
    makers.zarr_image(tmp_path / "a.zarr", planes(2, 3), axes=axes)
    assert read_image(tmp_path / "a.zarr").axes == "ZOYX"


def test_an_inverted_lut_of_a_lif_is_kept_and_changes_no_value(tmp_path):
    path, pixels = tmp_path / "a.lif", makers.planes(2)
    makers.lif(path, [("a", "CYX", pixels)])
    normal, inverted = (f'IsLUTInverted="{flag}"'.encode("utf-16-le") for flag in "01")
    path.write_bytes(path.read_bytes().replace(normal, inverted, 1))
    image = read_image(path)
    assert image.inverted == (True, False)
    np.testing.assert_array_equal(image.data[...], pixels)
