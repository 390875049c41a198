"""Image files in every form."""

import pickle
import struct
import tracemalloc
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from ome_zarr.format import FormatV04, FormatV05
from ome_zarr.writer import write_multiscales_metadata
from PIL import Image

from napari_elastica.files.formats import read_image

RNG = np.random.default_rng(0)
GRAY = RNG.integers(0, 255, (24, 40), np.uint8)
RGBA = RNG.integers(0, 65535, (24, 40, 4), np.uint16)
STACK = RNG.integers(0, 4095, (2, 5, 3, 24, 40), np.uint16)
PALETTE = RNG.integers(0, 255, (256, 3), np.uint8)
UM = "micrometer"


def pixels(image):
    sent = pickle.loads(pickle.dumps(image.data))
    return sent[tuple(map(slice, sent.shape))]


def png(array):
    return lambda path: path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(array)))


def tiff(array, **options):
    return lambda path: tifffile.imwrite(path, array, **options)


def painted(path):
    picture = Image.fromarray(GRAY)
    picture.putpalette(PALETTE.tobytes())
    picture.save(path)


def npy(array):
    def write(path):
        with path.open("wb") as file:
            np.save(file, array)

    return write


PLANAR = {"photometric": "rgb", "planarconfig": "separate"}
FORMS = {
    "gray.png": (png(GRAY), GRAY, "YX"),
    "16 bit.PNG": (png(RGBA[..., 0]), RGBA[..., 0], "YX"),
    "16 bit colour.png": (png(RGBA[..., :3]), RGBA[..., :3], "YXS"),
    "alpha.png": (png(RGBA), RGBA, "YXS"),
    "gray alpha.png": (png(RGBA[..., :2]), RGBA[..., [0, 0, 0, 1]], "YXS"),
    "palette.png": (painted, PALETTE[GRAY], "YXS"),
    "palette.bmp": (painted, PALETTE[GRAY], "YXS"),
    "gray.bmp": (lambda path: Image.fromarray(GRAY).save(path), GRAY, "YX"),
    "café 1.5.TIF": (tiff(GRAY, compression="lzw"), GRAY, "YX"),
    "tiled.tif": (tiff(RGBA, compression="zlib", tile=(16, 16)), RGBA, "YXS"),
    "big-endian.tiff": (tiff(STACK[0, :, 0], byteorder=">"), STACK[0, :, 0], "QYX"),
    "big.btf": (tiff(GRAY, bigtiff=True), GRAY, "YX"),
    "planar.tif": (tiff(np.moveaxis(RGBA[..., :3], 2, 0), **PLANAR), RGBA[..., :3], "YXS"),
    "palette.tif": (
        tiff(GRAY, colormap=PALETTE.T.astype("u2") * 256),
        PALETTE[GRAY].astype("u2") * 256,
        "YXS",
    ),
    "array.npy": (npy(np.asfortranarray(STACK[0, :, 0])), STACK[0, :, 0], "QYX"),
    "colour.NPY": (npy(RGBA), RGBA, "YXS"),
    "bare.zarr": (lambda path: zarr.save_array(path, GRAY), GRAY, "YX"),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_is_read_exactly(tmp_path, name):
    write, expected, axes = FORMS[name]
    write(tmp_path / name)
    image = read_image(tmp_path / name)
    assert (image.axes, image.sizes) == (axes, {})
    np.testing.assert_array_equal(pixels(image), expected)


def test_a_jpeg_is_turned_upright(tmp_path):
    ramp = np.tile(np.arange(0, 240, 6, dtype=np.uint8), (24, 1))
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(ramp).save(tmp_path / "a.JPG", exif=exif, quality=98, dpi=(254, 508))
    image = read_image(tmp_path / "a.JPG")
    np.testing.assert_allclose(image.data, np.rot90(ramp, -1), atol=3)
    assert image.sizes == {"X": (50, UM), "Y": (100, UM)}


OME = {
    "PhysicalSizeX": 250,
    "PhysicalSizeXUnit": "nm",
    "PhysicalSizeY": 0.5,
    "PhysicalSizeZ": 2,
    "TimeIncrement": 3,
}
HYPERSTACKS = {
    "imagej": {
        "imagej": True,
        "resolution": (4, 2),
        "metadata": {"axes": "TZCYX", "spacing": 2, "unit": "um", "finterval": 3},
    },
    "ome": {"ome": True, "compression": "zlib", "metadata": {"axes": "TZCYX", **OME}},
}


@pytest.mark.parametrize("kind", HYPERSTACKS)
def test_axes_and_pixel_size_come_from_a_tiff(tmp_path, kind):
    tifffile.imwrite(tmp_path / "a.tif", STACK, **HYPERSTACKS[kind])
    image = read_image(tmp_path / "a.tif")
    assert image.sizes == {"T": (3, "second"), "Z": (2, UM), "Y": (0.5, UM), "X": (0.25, UM)}
    np.testing.assert_array_equal(pixels(image), STACK)
    layout = image.layout(volume=True)
    assert (layout.axes, layout.spacing, layout.channel_axis) == ((1, 3, 4), (8, 2, 1), 2)


@pytest.mark.parametrize("version", [FormatV04(), FormatV05()])
def test_axes_and_pixel_size_come_from_ome_zarr(tmp_path, version):
    group = zarr.open_group(tmp_path / "a.ome.zarr", mode="w", zarr_format=version.zarr_format)
    group.create_array("full", data=STACK[0])
    level = {
        "path": "full",
        "coordinateTransformations": [{"type": "scale", "scale": [1, 2, 0.5, 0.5]}],
    }
    axes = [
        {"name": "c", "type": "channel"},
        *({"name": n, "type": "space", "unit": UM} for n in "zyx"),
    ]
    write_multiscales_metadata(group, [level], version, axes)
    image = read_image(tmp_path / "a.ome.zarr")
    assert (image.axes, image.sizes) == ("CZYX", {"Z": (2, UM), "Y": (0.5, UM), "X": (0.5, UM)})
    np.testing.assert_array_equal(pixels(image), STACK[0])


WHOLE = {name: write for name, (write, *_) in FORMS.items() if not name.endswith(".zarr")}
WHOLE |= {f"{kind}.tif": tiff(STACK, **options) for kind, options in HYPERSTACKS.items()}
WHOLE["pages.tif"] = tiff(STACK[0, :, 0], metadata=None, compression="zlib")
WHOLE["photo.jpg"] = lambda path: Image.fromarray(GRAY).save(path)


@pytest.mark.parametrize("name", WHOLE)
@pytest.mark.parametrize("share", [0, 0.02, 0.7])
def test_a_truncated_file_gets_one_line(tmp_path, name, share, capfd):
    path = tmp_path / name
    WHOLE[name](path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"^cannot be read as an image: .+$"):
        read_image(path)
    assert not capfd.readouterr().err


def huge_png(path):
    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", 50_000, 50_000, 8, 0, 0, 0, 0))
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", b"") + chunk(b"IEND", b""))


def huge_tiff(path, side):
    tifffile.imwrite(path, GRAY, compression="zlib", metadata=None)
    with tifffile.TiffFile(path, mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages.first.tags[tag].overwrite(side, dtype="I")


def huge_npy(path):
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (10**8, 1000, 1000)}
        np.lib.format.write_array_header_1_0(file, header)


HUGE = {
    "a.png": huge_png,
    "plane.tif": lambda path: huge_tiff(path, 10**6),
    "strip.tif": lambda path: huge_tiff(path, 10**5),
    "a.npy": huge_npy,
    "a.zarr": lambda path: zarr.create_array(
        path, shape=(10**6,) * 2, chunks=(512, 512), dtype="u1"
    ),
}


@pytest.mark.parametrize("name", HUGE)
def test_a_header_that_declares_too_much_takes_no_memory(tmp_path, name):
    HUGE[name](tmp_path / name)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="the limit is"):
            read_image(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


def test_a_slide_scan_is_within_the_limits(tmp_path):
    shape = (150_000, 200_000, 3)
    zarr.create_array(tmp_path / "a.zarr", shape=shape, chunks=(512, 512, 3), dtype="u1")
    assert read_image(tmp_path / "a.zarr").data.shape == shape
