"""TIFFs of instruments: palettes, pixel sizes, composites and pages that a shape leaves over."""

import struct

import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_elastica.batch.inputs import find_inputs
from napari_elastica.cli import main
from napari_elastica.files.formats import list_images, read_image
from tests import makers
from tests.makers import planes

GRAY = planes(dtype=np.uint8)
LEVELS = np.arange(256)


def with_palette(path, pixels, grays, **options):
    table = np.tile(np.asarray(grays, "u2"), (3, 1))
    tifffile.imwrite(path, pixels, photometric="palette", colormap=table, metadata=None, **options)
    return read_image(path)


@pytest.mark.parametrize(
    ("pixels", "grays"),
    [
        *((GRAY, LEVELS * factor) for factor in (1, 256, 257)),
        (planes(5, dtype=np.uint8), LEVELS * 256 + 255),
        (planes(), np.arange(2**16)),
    ],
)
def test_a_gray_ramp_gives_the_stored_values(tmp_path, pixels, grays):
    image = with_palette(tmp_path / "a.tif", pixels, grays)
    np.testing.assert_array_equal(image.data[...], pixels, strict=True)


@pytest.mark.parametrize("grays", [255 - LEVELS, LEVELS * 7 % 256])
def test_any_other_gray_palette_gives_its_grays(tmp_path, grays):
    image = with_palette(tmp_path / "a.tif", GRAY, grays * 257)
    np.testing.assert_array_equal(image.data[...], grays[GRAY].astype("u1"), strict=True)


@pytest.mark.parametrize("name", ["a.png", "a.bmp"])
def test_a_pictures_gray_ramp_gives_the_stored_values(tmp_path, name):
    picture = Image.fromarray(GRAY)
    picture.putpalette(LEVELS.repeat(3).tolist())
    picture.save(tmp_path / name)
    np.testing.assert_array_equal(read_image(tmp_path / name).data, GRAY, strict=True)


def test_a_plate_readers_dots_per_inch_are_no_pixel_size(tmp_path):
    assert with_palette(tmp_path / "a.tif", GRAY, LEVELS * 256, resolution=(26, 20)).sizes == {}


def tvips():
    first, second = (np.zeros(1, getattr(tifffile.TIFF, f"TVIPS_HEADER_V{k}")) for k in (1, 2))
    first["Version"], second["Magic"] = 2, 0xAAAAAAAA
    second["PixelSizeX"] = second["PixelSizeY"] = 3.4
    return first.tobytes() + second.tobytes()


FEI = b"[User]\r\nUser=x\r\n[Scan]\r\nPixelWidth=3.4e-009\r\nPixelHeight=3.4e-009\r\n"
TITAN = b'<Metadata><BinaryResult><PixelSize><X unit="m">3.4E-09</X><Y unit="m">3.4E-09</Y>'
ZEISS = b"0\r\n0\r\n0\r\n1.328125e-010\r\nAP_PIXEL_SIZE\r\nPixel Size = 0.1328 nm\r\n"


@pytest.mark.parametrize(
    ("code", "said", "size"),
    [
        (34682, FEI, 3.4e-3),
        (34680, FEI, 3.4e-3),
        (34683, TITAN + b"</PixelSize></BinaryResult></Metadata>", 3.4e-3),
        (34118, ZEISS, 3.4e-3),
        (34118, b"0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 3.4 \xb5m\r\n", 3.4),
        (34118, b"0\r\nAP_PIXEL_SIZE\r\nPixel Size = 3.4 nm\r\n", 3.4e-3),
        (50431, b"\x01\xffHV=5000\r\nPixelSizeX=3.4e-9\r\nPixelSizeY=3.4e-9\r\n", 3.4e-3),
        (37706, tvips(), 3.4e-3),
        (34682, b"[User]\r\nUser=x\r\n", None),
        (34683, b"<cut off", None),
        (34118, FEI, None),
        (271, b"JEOL Ltd.", None),
    ],
    ids=lambda value: value if isinstance(value, int) else "",
)
def test_an_electron_microscope_gives_its_own_pixel_size_or_none(tmp_path, code, said, size):
    tag = code, {50431: 7, 37706: 1}.get(code, 2), len(said), said, True
    tifffile.imwrite(tmp_path / "a.tif", GRAY, resolution=(300, 300), extratags=[tag])
    steps = [step for step, _ in read_image(tmp_path / "a.tif").sizes.values()]
    assert steps == pytest.approx([size] * 2 if size else [])


def test_olympus_sis_has_its_pixel_size_behind_a_pointer(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, GRAY, metadata=None, extratags=[(33560, 4, 1, 8, True)])
    end = path.stat().st_size
    head = struct.pack("<4s54xHhhI", b"SIS0", 1, 1, 1, end + 68)
    path.write_bytes(path.read_bytes() + head + struct.pack("<10xhdd84x", -9, 3.4, 3.4))
    with tifffile.TiffFile(path) as tiff:
        entry = tiff.pages.first.tags[33560].offset
    with path.open("r+b") as file:
        file.seek(entry + 8)
        file.write(struct.pack("<I", end))
    assert read_image(path).step("X") == pytest.approx(3.4e-3)


@pytest.mark.parametrize(("state", "step"), [("on", 0.65), ("off", 1)])
def test_metamorph_gives_its_calibration_if_that_is_on(tmp_path, state, step):
    said = {"state": ("bool", state), "units": ("string", "um")}
    said |= dict.fromkeys("xy", ("float", 0.65))
    text = "".join(
        f'<prop id="spatial-calibration-{name}" type="{kind}" value="{value}"/>'
        for name, (kind, value) in said.items()
    )
    text = f"<MetaData><PlaneInfo>{text}</PlaneInfo></MetaData>"
    tifffile.imwrite(tmp_path / "a.tif", GRAY, description=text, software="MetaSeries")
    assert read_image(tmp_path / "a.tif").step("Y") == step


def lsm(path, pixels, slices, thumbnails=True, **options):
    """Pixels are (Z, C, Y, X)."""
    info = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    values = {"MagicNumber": 0x0400494C, "StructureSize": info.itemsize, "DimensionTime": 1}
    values |= {"DimensionX": 40, "DimensionY": 24, "DimensionZ": slices}
    values |= {"DimensionChannels": pixels.shape[1], "VoxelSizeZ": 2e-6}
    for name, value in (values | {"VoxelSizeX": 5e-7, "VoxelSizeY": 5e-7}).items():
        info[name] = value
    if pixels.shape[1] > 1:
        options |= {"photometric": "rgb", "planarconfig": "separate"}
    with tifffile.TiffWriter(path) as tiff:
        for number, page in enumerate(pixels):
            tags = [] if number else [(34412, 1, info.itemsize, info.tobytes(), True)]
            tiff.write(page.squeeze(), metadata=None, extratags=tags, **options)
            if thumbnails:
                tiff.write(np.zeros((8, 8, 3), "u1"), metadata=None, subfiletype=1)
    return path


@pytest.mark.parametrize(
    ("channels", "axes", "options"),
    [
        (1, "ZYX", {"colormap": np.outer([0, 257, 0], LEVELS).astype("u2")}),
        (3, "ZCYX", {}),
        (1, "ZYX", {"compression": "lzw"}),
    ],
)
def test_an_lsm_has_its_axes_and_voxel_size(tmp_path, channels, axes, options):
    pixels = planes(5, channels, dtype=np.uint8)
    image = read_image(lsm(tmp_path / "a.LSM", pixels, 5, **options))
    assert (image.axes, image.step("Z"), image.step("X")) == (axes, 2, 0.5)
    np.testing.assert_array_equal(image.data[...], pixels.squeeze())


def test_an_stk_has_all_planes_behind_one_directory(tmp_path):
    pixels, steps = planes(4), [[2, 1, 2450000, k, 2450000, k] for k in range(4)]
    data = pixels.tobytes() + np.array(steps, "<u4").tobytes()
    end = 8 + len(data)
    data += struct.pack("<11I4s", 3, 1, 4, end + 32, 5, end + 32, 6, end + 40, 13, 20, 3, b"um")
    values = {256: 40, 257: 24, 258: 16, 259: 1, 262: 1, 273: 8, 278: 24, 279: 1920}
    tags = [(code, 4, 1, value) for code, value in values.items()]
    tags += [(33628, 4, 4, end), (33629, 5, 4, 8 + pixels.nbytes)]
    directory = b"\n\0" + b"".join(struct.pack("<HHII", *tag) for tag in tags) + bytes(4)
    (tmp_path / "a.stk").write_bytes(b"II*\0" + struct.pack("<I", end + 48) + data + directory)
    image = read_image(tmp_path / "a.stk")
    assert (image.axes, image.step("X")) == ("ZYX", 0.65)
    np.testing.assert_array_equal(image.data[...], pixels)


def test_an_lsms_export_keeps_the_name_of_its_results(tmp_path):
    inputs = find_inputs([tmp_path / "a.lsm", tmp_path / "a.tif"])
    assert [entry.stem.name for entry in inputs.files] == ["a_lsm", "a"]


def fluoview(path, pixels):
    header = np.zeros(1, tifffile.TIFF.MM_HEADER)
    dimensions = [(b"X", 40, 0, 0.5, b"um"), (b"Y", 24, 0, 0.5, b"um"), (b"Z", 3, 0, 2, b"um")]
    header["Dimensions"][0] = dimensions + [(b"", 1, 0, 0, b"")] * 7
    tags = [(34361, 1, header.itemsize, header.tobytes(), True), (34362, 12, 8, [0] * 8, False)]
    tifffile.imwrite(path, pixels, metadata=None, extratags=tags)


def appended(path, pixels, **options):
    tifffile.imwrite(path, pixels[:3], photometric="minisblack", **options)
    for plane in pixels[3:]:
        tifffile.imwrite(path, plane, append="force", metadata=None)


@pytest.mark.parametrize(
    "write",
    [
        lambda path, pixels: lsm(path, pixels[:, None], 3),
        lambda path, pixels: lsm(path, pixels[:, None], 5, thumbnails=False),
        fluoview,
        appended,
        lambda path, pixels: appended(path, pixels, imagej=True, truncate=True),
        lambda path, pixels: appended(path, pixels, ome=True),
    ],
)
def test_pages_beyond_the_declared_shape_are_read(tmp_path, write):
    write(tmp_path / "a.tif", planes(5))
    images = [scene.open() for scene in list_images(tmp_path / "a.tif").scenes]
    found = np.concatenate([image.data[...].reshape(-1, 24, 40) for image in images])
    np.testing.assert_array_equal(found, planes(5))


def test_fluoview_has_its_voxel_size(tmp_path):
    fluoview(tmp_path / "a.tif", planes(5))
    image = read_image(tmp_path / "a.tif")
    assert [image.step(letter) for letter in "ZYX"] == [2, 0.5, 0.5]


def test_what_cannot_be_placed_is_named(tmp_path):
    frames = {(0, 0, time, 0): plane for time, plane in enumerate(planes(3))}
    makers.micro_manager(path := tmp_path / "a_MMStack.tif", frames, {"Frames": 3})
    path.write_bytes(path.read_bytes()[:-4] + bytes(4))
    assert "leaves out 1 of its pages" in list_images(path).notes[0]
    makers.ndtiff(path := tmp_path / "a.tif", [({"time": k}, planes(), {}) for k in range(3)], {})
    index = (tmp_path / "NDTiff.index").read_bytes()
    (tmp_path / "NDTiff.index").write_bytes(index[: len(index) // 3 * 2])
    assert "leaves out 1 of its pages" in list_images(path).notes[0]
    makers.nd2(path := tmp_path / "a.nd2", planes(3, 2, 2), ["A", "B"])
    key = "uiCount\0".encode("utf-16-le")
    path.write_bytes(path.read_bytes().replace(key + b"\3", key + b"\2"))
    assert "the last 2 of its frames" in list_images(path).notes[0]
    with (tmp_path / "a.npy").open("wb") as file:
        for plane in planes(2):
            np.save(file, plane)
    assert "only its first array" in read_image(tmp_path / "a.npy").notes[0]


def composite(path, pixels):
    """As ImageJ saves a composite that it once opened from 48-bit RGB."""
    text = "ImageJ=1.53c\nchannels=3\nmode=composite\n"
    tifffile.imwrite(path, pixels, photometric="rgb", description=text, metadata=None)
    return path


def test_a_composite_in_one_page_is_channels_and_imagejs_rgb_is_colour(tmp_path):
    pixels = planes(shape=(24, 40, 3))
    image = read_image(composite(tmp_path / "a.tif", pixels))
    assert (image.axes, image.channels[1].colour) == ("YXC", (0, 255, 0))
    np.testing.assert_array_equal(image.data[...], pixels)
    tifffile.imwrite(tmp_path / "b.tif", pixels.astype("u1"), imagej=True)
    assert read_image(tmp_path / "b.tif").axes == "YXS"


@pytest.mark.parametrize(("axes", "frames"), [("ZYX", None), ("ZQYX", 1), ("QYX", 0), ("ZTYX", 1)])
def test_a_named_z_is_never_time(tmp_path, axes, frames):
    tifffile.imwrite(tmp_path / "a.tif", planes(*[5] * (len(axes) - 2)), metadata={"axes": axes})
    assert read_image(tmp_path / "a.tif").layout(volume=False, time=True).time_axis == frames


@pytest.mark.parametrize("url", ["https://example.invalid/a.tif?x=1", "s3://bucket/a.ome.zarr"])
def test_a_url_is_called_a_url(tmp_path, capsys, url):
    assert main(["decompose", url, "-o", str(tmp_path)]) == 1
    assert "it is a URL" in capsys.readouterr().err
    with pytest.raises(ValueError, match="no such file"):
        list_images(type(tmp_path)("Q:/missing/a.tif"))
