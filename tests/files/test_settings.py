"""Settings files."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_elastica import Parameters, decompose
from napari_elastica.cli import main
from napari_elastica.files.settings import (
    decode,
    decode_parameters,
    encode,
    encode_parameters,
    load_settings,
    save_settings,
)
from napari_elastica.job.settings import Settings
from napari_elastica.mixing import Mix
from napari_elastica.parameters import BOUNDS
from napari_elastica.storage.records import read_record

VERSION_1 = Path(__file__).parents[1] / "data" / "settings-v1.json"
ITS_MEANING = Settings(
    Parameters(noise_level=12.5, shading_size=120, max_num_iter=30),
    preset="fluorescence",
    shading="multiplicative",
    volume=True,
    parts=("structure", "denoised"),
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_version_1_opens_whole_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "s.json").write_text(VERSION_1.read_text(), encoding, newline=newline)
    assert load_settings(tmp_path / "s.json") == ITS_MEANING


def test_version_2_opens_whole():
    parameters = Parameters(roundness=3, stroke_width=5)
    meaning = Settings(parameters, shading="auto", parts=("corrected", "foreground"))
    assert load_settings(VERSION_1.with_name("settings-v2.json")) == meaning


def test_version_3_opens_whole():
    meaning = Settings(
        Parameters(noise_level=12.5),
        preset="fluorescence",
        shading="auto",
        parts=("mixed", "stripes"),
        mix=Mix(smooth=0.5, texture=1.5, noise=0),
        stripes=True,
        time=True,
    )
    assert load_settings(VERSION_1.with_name("settings-v3.json")) == meaning


def test_version_4_takes_what_it_leaves_out_from_its_task():
    parts = "structure", "foreground"
    meaning = Settings(Parameters(noise_level=12.5), "spots", shading="multiplicative", parts=parts)
    found = load_settings(VERSION_1.with_name("settings-v4.json"))
    assert found == replace(meaning, task="spots") == decode(encode(found))


@pytest.mark.parametrize(
    ("version", "meaning", "option"),
    [
        (2, {"preset": "fluorescence"}, "--preset=fluorescence"),
        (3, {"shading": "auto"}, "--task=segment"),
    ],
)
def test_an_older_record_opens_whole_and_its_batch_resumes(
    tmp_path, capsys, version, meaning, option
):
    shutil.copytree(VERSION_1.with_name(f"batch-v{version}"), tmp_path, dirs_exist_ok=True)
    result = tmp_path / "out/plain_structure.tif"
    record, before = read_record(result), result.read_bytes()
    assert (record["version"], record["package_version"]) == (version, f"0.{version}.0")
    assert decode(record["settings"]) == Settings(**meaning, parts=("structure",))
    assert encode_parameters(decode_parameters(record["parameters"])) == record["parameters"]
    command = ["decompose", str(tmp_path / "in"), "-o", str(result.parent), "--parts", "structure"]
    assert main([*command, option]) == 0
    assert "0 done, 1 skipped" in capsys.readouterr().out
    assert result.read_bytes() == before


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("12.5", "12,5", "line 9.*point, not a comma"),
        ("12.5", '"12,5"', "noise_level must be a finite number"),
        ("12.5", "NaN", "noise_level"),
        ("noise_level", "noise_levle", "unknown key 'noise_levle'.*'noise_level'"),
        ('"preset"', '"colour"', "unknown key 'colour'"),
        ("shading_size", "noise_level", "given twice"),
        ('"version": 1', '"version": 5', "upgrade"),
        ('"version": 1,', "", "version"),
        ('"version": 1,', '"version": 5, "new": 0,', "upgrade"),
        ("true", '"yes"', "volume"),
        ('"denoised"', '"denoised",', "remove the comma"),
        ("12.5,", "12.5, // measured", "line 9.*no comments"),
        ("denoised", "sharp", "unknown part 'sharp'"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, old, new, cause):
    (tmp_path / "s.json").write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(ValueError, match=f"s.json.*{cause}"):
        load_settings(tmp_path / "s.json")


def test_chosen_parameters_survive_a_file(tmp_path, rng):
    counts = rng.poisson(np.linspace(5, 300, 100), (2, 100, 100))
    settings = Settings(decompose(counts, channel_axis=0).parameters)
    assert settings.parameters.channels[0].noise_profile
    save_settings(tmp_path / "s.json", settings)
    assert load_settings(tmp_path / "s.json") == settings


@given(
    st.fixed_dictionaries(
        {},
        optional={
            name: st.integers(1, 4) if b.whole else st.floats(b.low, min(b.high, 1e30))
            for name, b in BOUNDS.items()
        },
    )
)
def test_any_parameters_survive_json(values):
    settings = Settings(Parameters(**values))
    assert decode(json.loads(json.dumps(encode(settings)))) == settings
