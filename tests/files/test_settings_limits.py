"""Settings files that are valid JSON, but beyond what can be used."""

import pytest

from napari_elastica.files.settings import load_settings


@pytest.mark.parametrize(
    "entry",
    ['"mix": {"smooth": N}', '"parameters": {"max_num_iter": N, "noise_level": -N}'],
)
def test_an_enormous_number_is_refused(tmp_path, entry):
    (tmp_path / "s.json").write_text('{"version": 3, ' + entry.replace("N", "9" * 400) + "}")
    with pytest.raises(ValueError, match=r"s\.json: a number in it is too large"):
        load_settings(tmp_path / "s.json")


def test_a_long_file_is_refused_for_its_length(tmp_path):
    (tmp_path / "s.json").write_text('{"version": 3,' + " " * 2**20 + '"time": true}')
    with pytest.raises(ValueError, match="longer than the limit of 1 MiB"):
        load_settings(tmp_path / "s.json")
