"""A tiny file that declares countless planes or channels is refused before it costs anything."""

import struct
import tracemalloc

import numpy as np
import pytest
import tifffile
import zarr

from napari_elastica.files.formats import read_image
from tests import makers

PLANE, MANY = makers.planes(), 9_000_000


def described(path, text):
    tifffile.imwrite(path, makers.planes(2), description=text, metadata=None, compression="zlib")


def ome(path, frames):
    sizes = f'SizeX="40" SizeY="24" SizeZ="1" SizeC="1" SizeT="{frames}"'
    pixels = f'<Pixels DimensionOrder="XYZCT" Type="uint16" {sizes}><TiffData/></Pixels>'
    described(path, f'<OME xmlns="{makers.OME}"><Image ID="Image:0">{pixels}</Image></OME>')


def lif(path):
    makers.lif(path, [("a", "TYX", makers.planes(3))])
    old, new = 'Elements="3" Length="8e-6"', f'Elements="{MANY}"'
    old, new = (text.ljust(len(old)).encode("utf-16-le") for text in (old, new))
    path.write_bytes(path.read_bytes().replace(old, new))


def nd2(path):
    makers.nd2(path, makers.planes(3, 2, 2), ["A", "B"])
    key = "uiCount\0".encode("utf-16-le")
    path.write_bytes(path.read_bytes().replace(key + b"\3\0\0\0", key + struct.pack("<I", MANY)))


def empty_zarr(path, count, names):
    zarr.create_array(path, shape=(count, 8, 8), dtype="u1", dimension_names=names)


TINY = {
    "a.ome.tif": lambda path: ome(path, MANY),
    "imagej.tif": lambda path: described(path, f"ImageJ=1.5\nimages={MANY}\nchannels={MANY}\n"),
    "samples.tif": lambda path: tifffile.imwrite(
        path, np.zeros((8, 8, 5000), "u1"), planarconfig="contig", compression="zlib"
    ),
    "a_MMStack.tif": lambda path: makers.micro_manager(
        path, {(0, 0, 0, 0): PLANE, (0, 0, MANY, 0): PLANE}, {}
    ),
    "a.czi": lambda path: makers.czi(path, [({"T": time}, PLANE) for time in (0, 1, MANY)]),
    "a.lif": lif,
    "a.nd2": nd2,
    "frames.zarr": lambda path: empty_zarr(path, MANY, "tyx"),
    "channels.zarr": lambda path: empty_zarr(path, 2000, "cyx"),
}


@pytest.mark.parametrize("name", TINY)
def test_it_is_refused_without_taking_memory(tmp_path, name):
    TINY[name](tmp_path / name)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"declares [\d,]+ (planes|channels), but it holds"):
            read_image(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 3e7
    finally:
        tracemalloc.stop()


def test_true_long_movies_spectra_and_stopped_acquisitions_are_read(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((50_000, 8, 8), "u1"))
    assert read_image(tmp_path / "a.npy").data.shape[0] == 50_000
    tifffile.imwrite(tmp_path / "a.tif", makers.planes(2048), metadata={"axes": "CYX"})
    assert read_image(tmp_path / "a.tif").length("C") == 2048
    ome(tmp_path / "b.tif", 50_000)
    assert read_image(tmp_path / "b.tif").length("T") == 2
