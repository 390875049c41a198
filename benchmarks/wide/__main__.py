"""Score a folder with any of even/, uneven/, pictures/, photos/, objects/ and movies/."""

import argparse
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from benchmarks.common import Array, machine, table
from benchmarks.wide.tables import TABLES, Score
from napari_elastica import decompose

HEAD = ["measure", "nothing done", "all images", "held out"]


def nothing_done(image: Array, *_: Any, **__: Any) -> SimpleNamespace:
    """Parts that leave the image as it is, with its median for a background."""
    pixels = image.astype(float)
    return SimpleNamespace(
        **dict.fromkeys(("structure", "reconstructed", "corrected", "denoised"), pixels),
        **dict.fromkeys(("oscillatory", "stripes"), np.zeros_like(pixels)),
        smooth=np.ones_like(pixels),
        foreground=pixels - np.median(pixels),
        warnings=(),
    )


def _by_row(scores: Iterable[Score]) -> dict[str, list[Score]]:
    grouped = defaultdict(list)
    for score in scores:
        grouped[score.row].append(score)
    return grouped


def _cell(scores: Sequence[Score], counted: bool = True) -> str:
    """A figure, and in brackets the number of trials behind it."""
    if not scores:
        return "–"
    figure = f"{scores[0].combine([score.value for score in scores]):z.2f}"
    return f"{figure} ({len(scores)})" if counted else figure


def rows(root: Path, tables: Iterable[str]) -> Iterator[list[str]]:
    """The rows under ``HEAD``. Each trial is run once, and counts in both of the last columns."""
    for name in tables:
        baseline = _by_row(TABLES[name](nothing_done, root))
        for row, scores in sorted(_by_row(TABLES[name](decompose, root)).items()):
            held_out = [score for score in scores if score.image.held_out]
            yield [row, _cell(baseline[row], counted=False), _cell(scores), _cell(held_out)]


def main(arguments: Sequence[str] | None = None) -> None:
    """Print one table in Markdown."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.wide", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    options = parser.parse_args(arguments)
    found = list(rows(options.folder, options.tables))
    if not found:
        parser.error(f"{options.folder} has no images for these tables; see docs/benchmarks.md")
    print(machine())
    print(table(HEAD, found))


if __name__ == "__main__":
    main()
