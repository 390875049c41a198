"""What the automatic task learns from a file, and from stains."""

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from PIL import Image
from PIL.TiffImagePlugin import IFDRational
from skimage import color, data

from napari_elastica import add_decomposition, decompose, open_layer
from napari_elastica.cli import main
from napari_elastica.storage.records import read_record

PHOTO = data.coffee()[100:260, 150:390]
RADIUS = np.hypot(*np.mgrid[-120:120, -120:120])[..., np.newaxis]
GRAIN = np.random.default_rng(0).integers(0, 4, RADIUS.shape, np.uint8)
ON_BACKDROP, BOARD = (
    np.where(size > RADIUS, np.uint8([250, 200, 170]), np.uint8(60)) + GRAIN for size in (65, 25)
)


def with_lens(image, f_number):
    tags = Image.Exif()
    tags[271] = "Maker"
    tags.get_ifd(34665)[33437] = IFDRational(f_number)
    return lambda path: Image.fromarray(image).save(path, exif=tags, quality=98)


def with_dpi(dots):
    return lambda path: Image.fromarray(PHOTO).save(path, dpi=(dots, dots))


FILES = {
    "plain.tif": (lambda path: tifffile.imwrite(path, PHOTO), "A clean picture"),
    "print.png": (with_dpi(300), "A clean picture"),
    "fine.png": (with_dpi(50800), "micrograph"),
    "ome.tif": (lambda path: tifffile.imwrite(path, PHOTO, ome=True), "micrograph"),
    "imagej.tif": (lambda path: tifffile.imwrite(path, data.page(), imagej=True), "micrograph"),
    "portrait.jpg": (with_lens(ON_BACKDROP, 2), "photo from a camera"),
    "no_lens.jpg": (with_lens(ON_BACKDROP, 0), "plain background"),
    "board.jpg": (with_lens(BOARD, 2), "plain background"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_speaks_alike_in_a_batch_and_for_a_layer(tmp_path, name):
    (write, reason), path, viewer = FILES[name], tmp_path / name, ViewerModel()
    write(path)
    main(["decompose", str(path), "-o", str(tmp_path), "--task", "automatic", "--parts", "smooth"])
    records = [read_record(tmp_path / f"{path.stem}_smooth.tif")]
    for layer in (open_layer(viewer, path), *viewer.open(path, plugin="napari")):
        (result,) = add_decomposition(viewer, layer, task="automatic", parts=["smooth"])
        records.append(result.metadata["napari_elastica"])
    for record in records:
        assert reason in record["notes"][0]
        assert (record["parameters"].get("smooth_model") == "cartoon") == (
            "clean" in record["notes"][0]
        )
        assert "page" not in " ".join(record["notes"])


def test_the_widget_reads_a_layer_s_pixel_size(desk):
    desk.viewer.add_image(PHOTO, scale=(0.5, 0.5), units=("um", "um"))
    desk.settle()
    assert "micrograph" in desk.widget.form.outcome.value


@pytest.mark.parametrize("stains", ["as taken", "haematoxylin and eosin"])
def test_stained_tissue_is_no_cartoon(stains):
    image = data.immunohistochemistry()[:256, :256]
    if stains != "as taken":
        image = color.hed2rgb(color.rgb2hed(image)[..., [0, 2, 1]] * (1, 0.3, 0))
    parts = decompose(image, rgb=True, task="automatic")
    assert "tissue" in parts.notes[0] and parts.parameters.smooth_model is None


@pytest.mark.parametrize("name", ["astronaut", "chelsea", "rocket"])
def test_a_photo_is_not_taken_for_tissue(name):
    image = getattr(data, name)()[::2, ::2]
    assert "tissue" not in decompose(image, rgb=True, task="automatic").notes[0]
