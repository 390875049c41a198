"""Fit the recipes on generated images, scikit-image's photos and a folder, and report on others.

The search starts from the package's values. A third of the pictures, and other seeds, are held
out of it. In the folder, NAME_image and NAME_truth are a real pair; other pictures count as clean.
"""

import argparse
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks.common import table
from benchmarks.fit.cases import Case, collect
from benchmarks.fit.fitting import Score, denoising, improve, reconstruction, softness
from napari_elastica.tuning.presets import RIVALS
from napari_elastica.tuning.recipes import FORMAT_VERSION, RECIPES, RecipeTable

# The cartoon's recipe has no true image to be fitted to.
_SECTIONS = [name for name in RECIPES.sections if name != "cartoon"]
# The preset that forces each kind of recipe.
_PRESETS = {"flat": "shapes", "detailed": "photo", "soft": "fluorescence"}


def score_for(section: str, cases: Mapping[str, Sequence[Case]], recipes: RecipeTable) -> Score:
    """What a section is fitted to."""
    if section == "filter":
        kinds = cases["flat"][:1], cases["detailed"], cases["soft"][::4], cases["colour"]
        return denoising([case for kind in kinds for case in kind], recipes)
    if section == "soft":
        return softness(cases[section], _PRESETS[section])
    method, _, kind = section.partition(", ")
    if method in RIVALS:
        kind = kind or "detailed"
        return reconstruction(cases[kind][:6], _PRESETS[kind], method)
    return reconstruction(cases[section], _PRESETS.get(section))


def as_text(recipes: RecipeTable) -> str:
    """JSON with a line for each value."""
    sections = ",\n".join(
        f'    "{section}": {{\n'
        + ",\n".join(f'      "{name}": {json.dumps(value)}' for name, value in values.items())
        + "\n    }"
        for section, values in recipes.sections.items()
    )
    return f'{{\n  "version": {FORMAT_VERSION},\n  "sections": {{\n{sections}\n  }}\n}}\n'


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = argparse.ArgumentParser("python -m benchmarks.fit", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="more pictures, or real pairs")
    parser.add_argument(
        "--section", action="append", choices=_SECTIONS, help="fit only this; may be repeated"
    )
    parser.add_argument("--cases", type=int, default=20, help="generated images of a kind")
    parser.add_argument("--rounds", type=int, default=12, help="tries for each fitted number")
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("recipes.json"),
        help="where to write; src/napari_elastica/tuning/recipes.json is what the package reads",
    )
    options = parser.parse_args(arguments)
    if min(options.cases, options.rounds) < 1:
        parser.error("--cases and --rounds must be at least 1")
    if options.folder and not options.folder.is_dir():
        parser.error(f"{options.folder} is not a folder")
    if not options.output.parent.is_dir():
        parser.error(f"{options.output.parent} is not a folder")

    fitted, held_out = (collect(options.folder, options.cases, held) for held in (False, True))
    recipes, rows = RECIPES, []
    for section in options.section or _SECTIONS:
        print(f"fitting {section}", flush=True)
        scores = [score_for(section, cases, recipes) for cases in (fitted, held_out)]
        before, recipes = recipes, improve(recipes, section, scores[0], options.rounds)
        rows.append([section, *(score(one) for score in scores for one in (before, recipes))])
        options.output.write_text(as_text(recipes), encoding="utf-8")
    print(table(["dB", "fitted on, before", "after", "held out, before", "after"], rows))


if __name__ == "__main__":
    main()
