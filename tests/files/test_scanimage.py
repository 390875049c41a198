"""ScanImage's files: every frame comes out, on its true axes."""

import struct

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from napari_elastica.files.formats import list_images
from tests.makers import planes

UM = "micrometer"
FAST = {"hStackManager.enable": "true", "hStackManager.stackMode": "'fast'"}
SLOW = FAST | {"hStackManager.stackMode": "'slow'"}


def scanimage(path, frames, settings, first=1):
    """A BigTIFF that has its settings in its header and in each page's Software tag."""
    text = "".join(f"SI.{key} = {value}\n" for key, value in settings.items()).encode() + b"\0"
    data = bytearray(b"II+\0" + struct.pack("<HHQ4I", 8, 0, 0, 0x07030301, 4, len(text), 0) + text)
    link = 8
    for number, frame in enumerate(frames.reshape(-1, 24, 40), start=first):
        struct.pack_into("<Q", data, link, len(data))
        link = len(data) + 8 + 20 * 10
        values = {256: 40, 257: 24, 258: 16, 259: 1, 262: 1, 273: link + 48, 278: 24, 279: 1920}
        tags = {code: (4, 1, value) for code, value in values.items()}
        tags |= {270: (2, 40, link + 8), 305: (2, len(text), 32)}
        data += struct.pack("<Q", 10)
        data += b"".join(struct.pack("<HHQQ", code, *tags[code]) for code in sorted(tags))
        data += bytes(8) + f"frameNumbers = {number}\n".encode().ljust(40, b"\0") + frame.tobytes()
    path.write_bytes(data)
    return path


def stack(slices, repeats=1, averaged=1, channels=1):
    return {
        "hChannels.channelSave": f"[{';'.join(map(str, range(1, channels + 1)))}]",
        "hStackManager.numSlices": 77,  # what was last typed, not what was scanned
        "hStackManager.actualNumSlices": slices,
        "hStackManager.framesPerSlice": repeats * averaged,
        "hScan2D.logAverageFactor": averaged,
    }


def read(path):
    contents = list_images(path)
    (scene,) = contents.scenes
    image = scene.open()
    return image, " ".join([*contents.notes, *image.notes])


@given(*[st.integers(1, 3)] * 5, st.integers(0, 2))
def test_any_stack_is_whole(
    tmp_path_factory, volumes, slices, repeats, channels, averaged, flyback
):
    stored = planes(volumes, slices * repeats + flyback, channels)
    settings = FAST | stack(slices, repeats, averaged, channels)
    settings["hStackManager.numFramesPerVolumeWithFlyback"] = stored.shape[1] * averaged
    image, notes = read(scanimage(tmp_path_factory.mktemp("si") / "a.tif", stored, settings))
    np.testing.assert_array_equal(image.data[...].ravel(), stored[:, : slices * repeats].ravel())
    assert (image.length("Z"), image.length("C")) == (slices, channels)
    assert image.length("T") * image.length("O") == volumes * repeats
    assert ("flyback" in notes) == bool(flyback)


def test_a_volume_movie_has_its_steps_and_channel_names(tmp_path):
    settings = FAST | stack(3) | {"hRoiManager.scanFrameRate": 30}
    settings |= {"hStackManager.actualStackZStepSize": -5, "hChannels.channelSave": "[1;3]"}
    settings |= {"hChannels.channelName": "{'green' 'b' 'red'}"}
    image, notes = read(scanimage(tmp_path / "a.tif", planes(4, 3, 2), settings))
    assert (image.axes, image.sizes, notes) == ("TZCYX", {"Z": (5, UM), "T": (0.1, "second")}, "")
    assert [channel.name for channel in image.channels] == ["green", "red"]


@pytest.mark.parametrize(("depths", "step"), [("[0 4 8]", (4, UM)), ("[0 4 20]", None)])
def test_freely_chosen_depths_have_a_step_only_if_they_are_even(tmp_path, depths, step):
    settings = FAST | stack(3) | {"hStackManager.stackDefinition": "'arbitrary'"}
    settings |= {"hStackManager.zs": depths, "hStackManager.stackZStepSize": 1}
    assert read(scanimage(tmp_path / "a.tif", planes(3), settings))[0].sizes.get("Z") == step


@pytest.mark.parametrize(
    ("settings", "axes"),
    [
        (stack(3, 2) | {"hStackManager.enable": "false", "hFastZ.enable": "true"}, "TYX"),
        (stack(3) | {"hStackManager.framesPerSlice": "Inf"}, "TYX"),
        (SLOW | stack(1, 5), "TYX"),
        (SLOW | stack(20, averaged=5), "ZYX"),
        (FAST | stack(3) | {"hScan2D.logAverageFactor": 2}, "OYX"),
    ],
)
def test_seven_frames_stay_seven_whatever_was_planned(tmp_path, settings, axes):
    image, _ = read(scanimage(tmp_path / "a.tif", planes(7), settings))
    assert image.axes == axes
    np.testing.assert_array_equal(image.data[...], planes(7))


@pytest.mark.parametrize(("lost", "count"), [(0, 8), (100, 7), (1920 + 256, 7), (2000, 7)])
def test_a_movie_that_was_stopped_keeps_its_last_frames(tmp_path, lost, count):
    path = scanimage(tmp_path / "a.tif", planes(8), FAST | stack(3))
    path.write_bytes(path.read_bytes()[: -lost or None])
    image, notes = read(path)
    frames = image.data[...].reshape(9, 24, 40)
    np.testing.assert_array_equal(frames[:count], planes(8)[:count])
    assert (image.axes, frames[count:].count()) == ("TZYX", 0)
    assert f"{count} of its 9 planes" in notes
    assert ("never closed" in notes) == bool(lost)


def test_a_later_file_of_a_movie_starts_at_the_right_depth(tmp_path):
    settings = FAST | stack(3) | {"hScan2D.logFramesPerFile": 5}
    image, _ = read(scanimage(tmp_path / "a.tif", planes(4), settings, first=6))
    assert image.data[0, :2].count() == 0
    np.testing.assert_array_equal(image.data[1], planes(4)[1:])


@pytest.mark.parametrize(
    "text",
    [
        "state.acq.numberOfChannelsSave=2\rstate.acq.numberOfZSlices=3\rstate.acq.numberOfFrames=1",
        "scanimage.SI4.channelsSave = [1;2]\nscanimage.SI4.stackNumSlices = 3\n",
        "scanimage.SI.hChannels.channelSave = [1;2]\nscanimage.SI.hStackManager.numSlices = 3\n",
    ],
)
def test_old_releases_have_their_settings_in_the_description(tmp_path, text):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for frame in planes(6):
            tiff.write(frame, description=text, metadata=None, software=False)
    image, _ = read(tmp_path / "a.tif")
    assert image.axes == "ZCYX"
    np.testing.assert_array_equal(image.data[...], planes(3, 2))
