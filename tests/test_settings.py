"""Settings files."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_elastica import Parameters, decompose
from napari_elastica.files.settings import decode, encode, load_settings, save_settings
from napari_elastica.job.plan import Settings
from napari_elastica.parameters import BOUNDS

VERSION_1 = Path(__file__).parent / "data" / "settings-v1.json"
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


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("12.5", "12,5", "line 9.*point, not a comma"),
        ("12.5", '"12,5"', "noise_level must be a finite number"),
        ("12.5", "NaN", "noise_level"),
        ("noise_level", "noise_levle", "unknown key 'noise_levle'.*'noise_level'"),
        ('"preset"', '"colour"', "unknown key 'colour'"),
        ("shading_size", "noise_level", "given twice"),
        ('"version": 1', '"version": 3', "upgrade"),
        ('"version": 1,', "", "version"),
        ('"version": 1,', '"version": 3, "new": 0,', "upgrade"),
        ("true", '"yes"', "volume"),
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
