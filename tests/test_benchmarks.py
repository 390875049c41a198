"""The benchmarks measure what they say, on generated images whose scores are known."""

from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from benchmarks import options
from benchmarks.wide import faults, measures, tables
from benchmarks.wide.__main__ import main, nothing_done, rows
from benchmarks.wide.folders import images_in


def save(root, name, pixels):
    (root / name).parent.mkdir(exist_ok=True)
    colours = "minisblack" if name.startswith("movies") or pixels.ndim == 2 else "rgb"
    tifffile.imwrite(root / f"{name}.tif", pixels, photometric=colours)


def discs(side, seed):
    rng = np.random.default_rng(seed)
    is_disc = ndimage.distance_transform_edt(rng.random((side, side)) > 0.002) < 5
    return rng.normal(1000 + 1000 * is_disc, 10).astype(np.uint16)


def figures(root, *names):
    return {row: cells for row, *cells in rows(root, names)}


def number(cell):
    return float(cell.split()[0])


@pytest.fixture
def even(tmp_path):
    for seed, name in enumerate("abc"):
        save(tmp_path, f"even/{name}", discs(96, seed))
    return tmp_path


def test_the_held_out_image_is_counted_apart(even, capsys):
    save(even, "even/c", faults.vignetted(discs(96, 2), np.random.default_rng(0)))
    main([str(even), "--tables", "harm"])
    assert "| micrographs harmed, % | 0.00 | 33.33 (3) | 100.00 (1) |" in capsys.readouterr().out


def test_a_vignette_on_a_plain_background_is_taken_out(even):
    nothing, found, _ = figures(even, "vignette")["vignette left, %"]
    assert nothing == "100.00"
    assert number(found) < 20


def test_a_correction_that_depends_on_the_orientation_jumps_when_turned(even):
    def ramp(image, *_, **__):
        return SimpleNamespace(corrected=image + np.linspace(0, 300, image.shape[1]))

    assert [score.value for score in tables.jumps(ramp, even)] == [100, 0, 0, 0] * 3


def test_warnings_are_sorted_by_what_the_result_did(even):
    def method(image, parameters, **_):
        parts = nothing_done(image)
        if parameters.shading_size:
            parts.corrected, parts.warnings = image / 2, ("objects",)
        if parameters.noise_level:
            parts.oscillatory = image - image.mean()
        return parts

    assert {(score.row, score.value) for score in tables.warnings(method, even)} == {
        ("warned of good results, %", 0),
        ("warned of objects in smooth, %", 100),
        ("warned of lost detail, %", 0),
    }


def test_the_cartoon_of_a_grainy_square_and_its_shading(tmp_path):
    square = np.pad(np.ones((48, 48), bool), 24)
    grain = np.random.default_rng(0).normal(0, 4, (96, 96, 3))
    photo = np.where(square[..., None], (200, 90, 60), (50, 80, 140)) + grain
    outline = square ^ ndimage.binary_erosion(square)
    save(tmp_path, "photos/a_image", photo.astype(np.uint8))
    save(tmp_path, "photos/a_truth", outline.astype(np.uint8))
    shade = 1 + 0.4 * np.sin(np.indices((96, 96)).sum(axis=0) / 12)
    save(tmp_path, "objects/a_image", (100 * shade[..., None] * np.ones(3)).astype(np.uint8))
    save(tmp_path, "objects/a_truth", shade)
    found = figures(tmp_path, "cartoon", "shading")
    assert found["cartoon: contours, F"][1:] == ["100.00 (1)", "–"]
    assert number(found["cartoon: flat, %"][0]) < 1 < 70 < number(found["cartoon: flat, %"][1])
    assert number(found["cartoon: reconstructed, dB"][1]) == pytest.approx(36, abs=2)
    nothing, error, _ = found["cartoon: error of the shading, %"]
    assert number(error) < number(nothing) / 2


def test_wrong_contours_spots_and_shading_cost_what_they_should():
    halves = np.zeros((40, 40, 3))
    halves[:, 10:] = 100
    votes = np.zeros((40, 40), int)
    votes[:, [10, 30]] = 1
    score = measures.contour_score([measures.contour_counts(halves, votes)])
    assert score == pytest.approx(200 / 3)

    image, centres = np.zeros((40, 40)), np.array([[10, 10], [30, 30]])
    image[10, 11], image[20, 20], image[30, 30] = 3, 2, 1
    assert measures.detection_score(image, centres) == pytest.approx(80)
    assert measures.brightness_error(0.9 * image, image, centres) == pytest.approx(10)

    bars, flat = np.tile([1.0, 3.0], (40, 20)), np.ones((40, 40))
    assert measures.shading_error(5 * bars, bars, bars) == pytest.approx(0, abs=1e-9)
    assert measures.shading_error(flat, bars, bars) == pytest.approx(20)


def test_spots_and_stripes_on_one_specimen(tmp_path):
    save(tmp_path, "even/a", discs(384, 0))
    found = figures(tmp_path, "spots", "stripes")
    assert number(found["spots: found, F1"][1]) > 90 > number(found["spots: found, F1"][0])
    assert number(found["stripes: lines, dB"][0]) == pytest.approx(-20 * np.log10(0.06), abs=0.02)
    assert number(found["stripes: lines, dB"][1]) > 35
    assert found["stripes: none, dB"] == ["50.00", "50.00 (1)", "–"]


def test_halving_a_movies_real_noise_scores_6_db(tmp_path):
    save(tmp_path, "movies/noisy", np.random.default_rng(0).normal(0, 1, (21, 64, 64)))
    scores = tables.movies(lambda movie, **_: SimpleNamespace(denoised=movie / 2), tmp_path)
    assert [score.value for score in scores] == pytest.approx([6.02, 6.02], abs=0.5)


def test_time_helps_a_still_movie(tmp_path):
    save(tmp_path, "movies/still", np.stack([discs(48, 0)] * 8))
    found = figures(tmp_path, "movies")
    alone, together = (
        found[f"movies: added noise, {way}, dB"] for way in ("frame by frame", "with time")
    )
    assert alone[0] == "0.00"
    assert number(together[1]) > number(alone[1]) + 1


def test_a_missing_truth_or_folder_is_named(tmp_path, capsys):
    save(tmp_path, "photos/a_image", discs(16, 0))
    with pytest.raises(SystemExit, match=r"a_image\.tif has no truth"):
        list(images_in(tmp_path, "photos", with_truth=True))
    with pytest.raises(SystemExit):
        main([str(tmp_path / "absent")])
    assert "absent has no images" in capsys.readouterr().err


def test_each_timed_option_does_its_work():
    checked, _, striped, movie = options.pairs(side=64, frames=4)
    assert isinstance(checked[2](), tuple)
    assert not striped[1]().stripes.any()
    assert striped[2]().stripes.std() == pytest.approx(0.06, rel=0.4)
    assert not np.array_equal(movie[1](), movie[2]())
