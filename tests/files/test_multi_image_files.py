"""Files that hold several images, and images that span several files."""

import pickle
import shutil
import sys

import numpy as np
import pytest
import tifffile
import zarr

from napari_elastica.files.formats import list_images, read_image
from napari_elastica.files.image import Channel
from tests import makers
from tests.makers import planes

UM = "micrometer"


def held(path):
    """Each image's pixels by its name, as another process gets them."""
    found = {}
    for scene in list_images(path).scenes:
        data = pickle.loads(pickle.dumps(scene.open().data))
        found[scene.name or scene.files[0].name] = data[...]
    return found


def assert_holds(path, expected):
    found = held(path)
    assert list(found) == list(expected)
    for name, pixels in expected.items():
        np.testing.assert_array_equal(found[name], pixels, strict=True)
        assert not np.ma.is_masked(found[name])


def said(path):
    contents = list_images(path)
    return " ".join([*contents.notes, *(n for s in contents.scenes for n in s.open().notes)])


@pytest.mark.parametrize(
    ("outer", "options", "axes"),
    [
        ((), {}, "TYX"),
        ((), {"compression": "zlib"}, "TYX"),
        ((2,), {"metadata": {"axes": "CYX"}}, "TCYX"),
        ((), {"metadata": None}, "IYX"),
    ],
)
def test_appended_frames_are_one_movie(tmp_path, outer, options, axes):
    movie = planes(5, *outer)
    for frame in movie:
        tifffile.imwrite(tmp_path / "a.tif", frame, append=True, **options)
    assert_holds(tmp_path / "a.tif", {"a.tif": movie})
    assert read_image(tmp_path / "a.tif").axes == axes


def test_appended_stretches_of_time_are_joined(tmp_path):
    movie = planes(10)
    for stretch in (movie[:5], movie[5:7], movie[7:]):
        options = {"metadata": {"axes": "TYX"}, "photometric": "minisblack"}
        tifffile.imwrite(tmp_path / "a.tif", stretch, append=True, **options)
    assert_holds(tmp_path / "a.tif", {"a.tif": movie})


@pytest.mark.parametrize("metadata", [{}, None])
def test_pages_of_other_sizes_are_images_unless_marked_as_reduced(tmp_path, metadata):
    large, half = planes(shape=(64, 96)), planes(shape=(32, 48))
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(large, metadata=metadata)
        file.write(half, metadata=metadata)
        file.write(planes(shape=(10, 10)), subfiletype=1, metadata=metadata)
    assert_holds(tmp_path / "a.tif", {"scene1": large, "scene2": half})
    assert "passed over: thumbnail" in said(tmp_path / "a.tif")


def test_one_odd_page_in_a_long_stack_is_an_image_of_its_own(tmp_path):
    stack, odd = planes(11), planes(shape=(13, 17))
    for page in (*stack[:4], odd, *stack[4:]):
        tifffile.imwrite(tmp_path / "a.tif", page, append=True, metadata=None)
    assert_holds(tmp_path / "a.tif", {"scene1": stack, "scene2": odd})


def test_ome_scenes_have_their_own_names_and_sizes(tmp_path):
    pixels, names = planes(5), ["left/top", "twin", "Twin", "..", "label"]
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for number, name in enumerate(names):
            file.write(pixels[number], metadata={"Name": name, "PhysicalSizeX": number + 1})
    expected = ["left_top", "twin_scene2", "Twin_scene3", "scene4"]
    assert_holds(tmp_path / "a.ome.tif", dict(zip(expected, pixels, strict=False)))
    scenes = list_images(tmp_path / "a.ome.tif").scenes
    assert [scene.open().step("X") for scene in scenes] == [1, 2, 3, 4]
    assert "passed over: label" in said(tmp_path / "a.ome.tif")


def test_a_slide_is_its_finest_level_with_its_pixel_size(tmp_path):
    slide = planes(shape=(64, 96, 3), dtype=np.uint8)
    with tifffile.TiffWriter(tmp_path / "a.svs") as file:
        options = {"description": "Aperio Image Library\n96x64|MPP = 0.499", "metadata": None}
        file.write(slide, tile=(16, 16), **options)
        file.write(slide[::4, ::4], **options)
        file.write(slide[::2, ::2], tile=(16, 16), **options)
        file.write(slide[:20, :20], subfiletype=1, description="Aperio \nlabel", metadata=None)
    assert_holds(tmp_path / "a.svs", {"a.svs": slide})
    assert read_image(tmp_path / "a.svs").sizes == dict.fromkeys("XY", (0.499, UM))


@pytest.mark.parametrize("description", ["ImageJ=1.53\nimages=2\nslices=2\n", "ome"])
def test_pages_that_a_description_leaves_out_are_an_image_too(tmp_path, description):
    pixels = planes(5)
    if description == "ome":
        description = makers.ome_xml([("Z", ["a.tif"] * 2)]).replace(
            'Z="1" IFD="0"', 'Z="1" IFD="1"'
        )
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for number, plane in enumerate(pixels):
            file.write(plane, description=None if number else description, metadata=None)
    first, rest = held(tmp_path / "a.tif").values()
    np.testing.assert_array_equal(np.concatenate([first, rest]), pixels)


def companion(images, name):
    return f'<OME xmlns="{makers.OME}"><BinaryOnly MetadataFile="set.companion.ome"/></OME>'


def master(images, name):
    first = images[0][1][0]
    return (
        makers.ome_xml(images, name)
        if name == first
        else companion(images, name).replace("set.companion.ome", first)
    )


DESCRIPTIONS = {
    "in each file": makers.ome_xml,
    "with no id of its own": lambda images, name: makers.ome_xml(images),
    "with one id for all": lambda images, name: makers.ome_xml(images, "a0.tif"),
    "in a companion": companion,
    "in the first file": master,
}
SET = [("C", ["a0.tif", "a1.tif"]), ("T", ["b0.tif", "b1.tif", "b2.tif"])]


@pytest.mark.parametrize("described", DESCRIPTIONS)
@pytest.mark.parametrize("compression", [None, "lzw"])
def test_each_plane_of_a_set_comes_from_its_own_file(tmp_path, described, compression):
    pixels = makers.ome_set(tmp_path, SET, DESCRIPTIONS[described], compression=compression)
    (tmp_path / "set.companion.ome").write_text(makers.ome_xml(SET))
    expected = {names[0]: np.stack([pixels[name] for name in names]) for _, names in SET}
    for name in pixels:
        assert_holds(tmp_path / name, expected)
    image = read_image(tmp_path / "b1.tif")
    assert (image.axes, image.step("X")) == ("TYX", 2)


def test_missing_members_are_named_and_the_rest_is_read(tmp_path):
    pixels = makers.ome_set(tmp_path, SET)
    for name in ("a0.tif", "b1.tif"):
        (tmp_path / name).unlink()
    assert "missing: a0.tif, b1.tif" in said(tmp_path / "a1.tif")
    channel, movie = (read_image(tmp_path / name) for name in ("a1.tif", "b0.tif"))
    assert channel.channels == (Channel("dye 1"),)
    np.testing.assert_array_equal(channel.data[0], pixels["a1.tif"])
    assert movie.data[...].mask.all((1, 2)).tolist() == [False, True, False]
    np.testing.assert_array_equal(movie.data[2], pixels["b2.tif"])


def test_a_renamed_member_is_still_itself(tmp_path):
    pixels = makers.ome_set(tmp_path, SET)
    (tmp_path / "a1.tif").rename(tmp_path / "new.tif")
    np.testing.assert_array_equal(read_image(tmp_path / "new.tif").data[1], pixels["a1.tif"])


def test_a_cut_member_spoils_only_its_own_image(tmp_path):
    pixels = makers.ome_set(tmp_path, SET)
    (tmp_path / "a1.tif").write_bytes((tmp_path / "a1.tif").read_bytes()[:-100])
    first, second = list_images(tmp_path / "b0.tif").scenes
    with pytest.raises(ValueError, match="truncated"):
        first.open()
    np.testing.assert_array_equal(second.open().data[0], pixels["b0.tif"])


SUMMARY = {"Frames": 9, "Channels": 2, "Positions": 3, "Interval_ms": 500}
SUMMARY |= {"ChNames": ["DAPI", "GFP"], "ChColors": [-16776961, -16711936]}


@pytest.mark.parametrize("by_position", [True, False])
def test_micro_manager_gives_each_position_as_far_as_it_came(tmp_path, by_position):
    pixels, files = planes(2, 3, 2), {}
    for position, time, channel in np.ndindex(2, 3, 2):
        name = f"run_MMStack{f'_Pos{position}' * by_position}{'_1' * (time > 1)}.ome.tif"
        files.setdefault(name, {})[channel, 0, time, position] = pixels[position, time, channel]
    for name, frames in files.items():
        makers.micro_manager(tmp_path / name, frames, SUMMARY)
    first = tmp_path / next(iter(files))
    shutil.copy(first, tmp_path / "run_MMStack_z_copy.ome.tif")
    names = [f"run_MMStack_Pos{k}.ome.tif" if by_position else f"Pos{k}" for k in range(2)]
    assert_holds(first, dict(zip(names, pixels, strict=True)))
    assert "position 2" in said(first)
    assert "6 of its 18 planes" in said(first)
    image = list_images(first).scenes[1].open()
    assert (image.axes, image.origin) == ("TCYX", {"X": (100, UM)})
    assert image.sizes == {"T": (0.5, "second"), "Y": (0.5, UM), "X": (0.5, UM)}
    assert image.channels == (Channel("DAPI", (0, 0, 255)), Channel("GFP", (0, 255, 0)))


def test_micro_manager_that_never_closed_its_file(tmp_path):
    frames = {(0, 0, time, 0): plane for time, plane in enumerate(planes(3))}
    makers.micro_manager(tmp_path / "a.ome.tif", frames, SUMMARY, ending=1)
    assert_holds(tmp_path / "a.ome.tif", {"a.ome.tif": planes(3)})
    assert "never closed" in said(tmp_path / "a.ome.tif")


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_plate_gives_each_field_of_each_well(tmp_path, version):
    pixels = planes(3)
    makers.plate(
        tmp_path / "p.zarr", {"A/1": pixels[:2], "B/12": pixels[2:], "C/1": pixels[:1]}, version
    )
    shutil.rmtree(tmp_path / "p.zarr/C")
    assert_holds(tmp_path / "p.zarr", dict(zip(["A1_0", "A1_1", "B12_0"], pixels, strict=True)))
    assert "missing: C/1" in said(tmp_path / "p.zarr")
    assert_holds(tmp_path / "p.zarr/A/1", {"0": pixels[0], "1": pixels[1]})


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_bioformats2raw_gives_each_series(tmp_path, version):
    pixels, root = planes(11, 1, 1, 1), tmp_path / "a.zarr"
    makers.zarr_group(root, version, **{"bioformats2raw.layout": 3})
    makers.zarr_group(root / "OME", version)
    names = [f"site {k}" for k in range(10)] + ["label image"]
    for number, name in enumerate(names):
        makers.zarr_image(root / str(number), pixels[number], version, name)
    assert_holds(root, {f"site_{k}": pixels[k] for k in range(10)})
    zarr.save_array(root / "spare", planes())
    assert "passed over: 10 (label image), spare (bare array)" in said(root)


@pytest.mark.parametrize("compressed", [False, True])
def test_nd2_gives_each_position_as_far_as_it_came(tmp_path, compressed):
    pixels = planes(3, 2, 2)
    makers.nd2(tmp_path / "a.nd2", pixels, ["B2", ""], taken=5, compressed=compressed)
    assert_holds(tmp_path / "a.nd2", {"B2": pixels[:, 0], "Pos1": pixels[:2, 1]})
    image = list_images(tmp_path / "a.nd2").scenes[1].open()
    assert (image.axes, image.start("X"), image.start("Y")) == ("TCYX", 10, 5)
    assert image.sizes == {"T": (0.25, "second"), "Y": (0.5, UM), "X": (0.5, UM)}
    assert image.channels == (Channel("dye 0", (255, 0, 0)), Channel("dye 1", (0, 255, 0)))


ZEISS = """<ImageDocument><Metadata><Information><Image><Dimensions>
<Channels><Channel Name="DAPI"><Color>#FF0000FF</Color></Channel><Channel Name="GFP"/></Channels>
<S><Scenes><Scene Index="0" Name="P1"/>
<Scene Index="1" Name="P2"><CenterPosition>30,40</CenterPosition></Scene></Scenes></S>
</Dimensions></Image></Information><Scaling><Items><Distance Id="Z"><Value>2e-6</Value></Distance>
</Items></Scaling></Metadata></ImageDocument>"""


@pytest.mark.parametrize("compression", [0, 2, 5, 6])
def test_czi_gives_each_scene_at_its_own_size(tmp_path, compression):
    scenes = [planes(3, 2), planes(3, 2, shape=(30, 20))]
    blocks = [
        ({"X": 5000 * s, "Y": -70 * s, "C": c, "Z": z, "S": s}, scenes[s][z, c])
        for s, z, c in np.ndindex(2, 3, 2)
    ]
    makers.czi(tmp_path / "a.czi", blocks, ZEISS, compression)
    assert_holds(tmp_path / "a.czi", {"P1": scenes[0], "P2": scenes[1]})
    image = list_images(tmp_path / "a.czi").scenes[1].open()
    assert (image.axes, image.sizes) == ("ZCYX", {"Z": (2, UM)})
    assert image.origin == {"X": (30, UM), "Y": (40, UM)}
    assert image.channels == (Channel("DAPI", (0, 0, 255)), Channel("GFP"))


@pytest.mark.parametrize("compression", [0, 6])
def test_a_czi_mosaic_is_put_together_without_its_pyramid(tmp_path, compression):
    whole = planes(shape=(44, 70, 3), dtype=np.uint8)
    corners = [(0, 0), (0, 30), (20, 0)]
    blocks = [
        ({"X": x - 9, "Y": y, "M": m}, whole[y : y + 24, x : x + 40])
        for m, (y, x) in enumerate(corners)
    ]
    makers.czi(
        tmp_path / "a.czi", [*blocks, ({"X": -9}, whole[::2, ::2] // 2, 2)], compression=compression
    )
    data = read_image(tmp_path / "a.czi").data
    expected = np.ma.array(whole)
    expected[24:, 40:] = np.ma.masked
    for box in (np.s_[:], np.s_[10:30, 35:50, 1:]):
        assert data[box].tolist() == expected[box].tolist()


def test_lif_gives_each_series_and_tile(tmp_path):
    stack, photo, tiles, section = planes(2, 3), planes(shape=(9, 10, 3)), planes(2), planes(4, 2)
    images = [
        ("s", "CZYX", stack),
        ("s", "YXS", photo),
        ("t", "MYX", tiles),
        ("v", "TCZX", section),
    ]
    makers.lif(tmp_path / "a.lif", images)
    expected = {"s_scene1": stack.swapaxes(0, 1), "s_scene2": photo}
    assert_holds(
        tmp_path / "a.lif", expected | {"t_tile1": tiles[0], "t_tile2": tiles[1], "v": section}
    )
    first, _, _, tile, vertical = (one.open() for one in list_images(tmp_path / "a.lif").scenes)
    assert [first.step(letter) for letter in "ZYX"] == pytest.approx([3, 2, 1])
    assert first.channels == (Channel("dye 0", (0, 255, 255)), Channel("dye 1", (0, 255, 255)))
    assert tile.start("X") == pytest.approx(1000)
    assert (vertical.axes, vertical.step("Y")) == ("TCYX", pytest.approx(3))


VENDORS = {
    "nd2": lambda path: makers.nd2(path, planes(2, 2, 1), ["a", "b"]),
    "czifile": lambda path: makers.czi(path, [({}, planes())]),
    "liffile": lambda path: makers.lif(path, [("a", "YX", planes())]),
}


@pytest.mark.parametrize("library", VENDORS)
@pytest.mark.parametrize("share", [0, 0.02, 0.7])
def test_a_truncated_vendors_file_gets_one_line(tmp_path, library, share, capfd):
    path = tmp_path / f"a.{library[:3]}"
    VENDORS[library](path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"^cannot be read as an image: .+$"):
        read_image(path)
    assert not capfd.readouterr().err


@pytest.mark.parametrize("library", VENDORS)
def test_without_the_extra_a_file_says_what_to_install(tmp_path, monkeypatch, library):
    path = tmp_path / f"a.{library[:3]}"
    VENDORS[library](path)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ValueError, match=r"pip install .napari-elastica\[formats\]"):
        read_image(path)
