"""Amounts for each pixel, and the mask of a mix, in scripts and on the command line."""

import json

import dask.array as da
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from PIL import Image

from napari_elastica import add_decomposition, decompose, decompose_lazy
from napari_elastica.cli import main
from napari_elastica.files.settings import decode
from napari_elastica.mixing import Mix
from napari_elastica.storage.records import read_record
from napari_elastica.viewer.decomposition import lazy
from tests.mixing.test_amounts import PHOTO, parts_of
from tests.mixing.test_tones import page

LEFT = np.broadcast_to(np.arange(151) < 70, (100, 151))
ENDS = {"smooth": (0, 2), "texture": (0, 2), "noise": (0, 1), "shadows": (1, 0), "white": (1, 0)}


def command(*words):
    return main(["decompose", *map(str, words)])


@pytest.mark.parametrize("name", ENDS)
def test_each_pixel_gets_its_own_amount_in_memory_and_lazily(name):
    parts, amount = parts_of("gain"), np.where(LEFT, *ENDS[name])
    expected = np.where(LEFT[..., None], *(parts.mix(**{name: end}) for end in ENDS[name]))
    np.testing.assert_allclose(parts.mix(**{name: amount}), expected, atol=1e-3)
    tiled = decompose_lazy(PHOTO, preset="cartoon", shading="multiplicative", rgb=True)
    for given in (amount.tolist(), da.from_array(amount, 37)):
        np.testing.assert_allclose(tiled.mix(**{name: given}), expected, atol=1e-2)
        assert isinstance(parts.mix(**{name: given}), np.ndarray)


def test_a_map_may_span_a_plane_or_the_frames(rng):
    parts = decompose(rng.normal(50, 5, (24, 3, 20)), axes=(0, 2))
    plane, frames = rng.random((24, 20)), np.reshape([0, 0.5, 1], (1, 3, 1))
    for given, share in ((plane, plane[:, None]), (frames, frames)):
        expected = parts.reconstructed + share * parts.oscillatory
        np.testing.assert_allclose(parts.mix(1, given, given), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("amount", "cause"),
    [
        (1.5, "shadows must be a finite number of at least 0 and at most 1"),
        (np.ones((151, 100)), r"has shape \(151, 100\), but this image needs \(100, 151\)"),
        (2.0 * LEFT, "each value of the mix's shadows must be"),
        (np.where(LEFT, np.nan, 0), "not nan"),
        (LEFT.astype(complex), "real numbers"),
    ],
)
def test_a_bad_map_is_refused_and_adds_no_layer(amount, cause):
    viewer = ViewerModel()
    with pytest.raises((TypeError, ValueError), match=cause):
        parts_of("gain").mix(shadows=amount)
    with pytest.raises((TypeError, ValueError), match=cause):
        add_decomposition(viewer, viewer.add_image(PHOTO), mix={"shadows": amount})
    assert len(viewer.layers) == 1


@pytest.mark.parametrize("kind", ["plane", "lazy", "pyramid"])
def test_a_layer_s_maps_follow_its_plane_and_its_levels(monkeypatch, kind):
    stack, viewer = np.stack([page()[..., 0], page()[..., 1]]), ViewerModel()
    amount = np.zeros(stack.shape)
    amount[1, :, 120:] = 1
    if kind == "pyramid":
        monkeypatch.setattr(lazy, "_MAX_FLAT_SIDE", 200)
        monkeypatch.setattr(lazy, "_TOP_SIDE", 120)
    source = viewer.add_image(stack if kind == "plane" else da.from_array(stack))
    plane = [1] if kind == "plane" else None
    (layer,) = add_decomposition(viewer, source, task="page", mix={"white": amount}, plane=plane)
    found = layer.data[0] if kind == "pyramid" else layer.data
    expected = decompose(stack, task="page").mix(white=amount)
    np.testing.assert_allclose(found[-1], expected[1], atol=0.05)
    assert layer.metadata["napari_elastica"]["mix_maps"] == ["white"]
    if kind == "pyramid":
        paper = np.median(np.asarray(layer.data[1][1]), axis=0)
        assert paper[:60].max() < 190 < 250 < paper[60:].min()


def test_a_mask_has_a_soft_edge_and_one_result_for_a_layer_and_a_file(tmp_path, capsys):
    image, viewer = np.tile(page(), (2, 2, 1)), ViewerModel()
    mask = np.broadcast_to(np.arange(480) < 100, (360, 480))
    iio.imwrite(tmp_path / "a.png", image)
    iio.imwrite(tmp_path / "mask.png", mask)
    words = tmp_path, "-o", tmp_path / "out", "--task", "page"
    assert command(*words, "--mix-mask", tmp_path / "mask.png") == 0
    saved = tifffile.imread(tmp_path / "out/a_mixed.tif")
    (layer,) = add_decomposition(viewer, viewer.add_image(image), task="page", mix_mask=mask)
    np.testing.assert_allclose(saved, layer.data, atol=0.05)
    share = ((saved - image) / (255 - image))[:10, :, 2].mean(axis=0)
    assert share[:90].min() > 0.98 and abs(share[110:]).max() < 1e-4
    assert 4 <= np.count_nonzero((share > 0.1) & (share < 0.9)) <= 8
    assert not (tmp_path / "out/mask_mixed.tif").exists()
    assert command(tmp_path / "a.png", *words[1:]) == 1
    assert command(*words[:3], "--mix-mask", tmp_path / "mask.png") == 2
    said = capsys.readouterr().err
    assert "mixed with another mask" in said and "needs the part mixed" in said


def test_a_page_is_saved_white_as_a_jpeg_with_its_exif(tmp_path):
    tags = Image.Exif()
    tags[271] = "Maker"
    Image.fromarray(page()).save(tmp_path / "a.jpg", exif=tags, quality=95)
    words = tmp_path / "a.jpg", "-o", tmp_path / "out", "--task", "page", "--format", "jpeg"
    for _ in range(2):  # the second run finds it done
        assert command(*words, "--mix", "noise=0") == 0
    with Image.open(tmp_path / "out/a_mixed.jpg") as saved:
        assert (saved.format, saved.getexif()[271]) == ("JPEG", "Maker")
        assert np.median(saved, axis=(0, 1)).min() >= 253
    assert decode(read_record(tmp_path / "out/a_mixed.jpg")["settings"]).mix == Mix(
        noise=0, white=1
    )


def test_amounts_that_are_not_named_are_as_the_task_has_them(tmp_path):
    stored = {"version": 4, "task": "page", "mix": {"noise": 0}}
    assert decode(stored).mix == Mix(noise=0, white=1)
    (tmp_path / "s.json").write_text(json.dumps({"version": 3, "mix": {"texture": 2}}))
    iio.imwrite(tmp_path / "a.png", page())
    command(tmp_path / "a.png", "-o", tmp_path, "--task", "page", "--settings", tmp_path / "s.json")
    assert decode(read_record(tmp_path / "a_mixed.tif")["settings"]).mix == Mix(texture=2, white=1)
