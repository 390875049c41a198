"""Rerun the paper's experiments, and write their figures and tables as one report."""

import argparse
from pathlib import Path

from benchmarks.common import gray, machine, photos
from benchmarks.paper import decompositions, sweeps
from benchmarks.paper.lab import Lab

EXPERIMENTS = (
    decompositions.regularisers,
    decompositions.general,
    decompositions.ablation,
    sweeps.smoothness,
    sweeps.curvature,
    decompositions.comparison,
    sweeps.maps,
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        help="clean photos to use instead of scikit-image's; those with zelda, peppers or "
        "butterfly in their names go to the experiments that the paper used them for",
    )
    parser.add_argument("-o", "--output", type=Path, default=Path("build/paper"), metavar="FOLDER")
    parser.add_argument("--iterations", type=int, default=1000, help="default: the paper's 1000")
    options = parser.parse_args()
    pictures = photos(options.folder, ("camera", "astronaut", "chelsea"))
    lab = Lab({name: gray(p) for name, p in pictures.items()}, options.output, options.iterations)
    lab.folder.mkdir(parents=True, exist_ok=True)
    (lab.folder / "report.md").unlink(missing_ok=True)
    lab.note(f"# The paper's experiments\n\n{lab.iterations} iterations; {machine()}")
    for experiment in EXPERIMENTS:
        experiment(lab)
    print(f"The report is {lab.folder / 'report.md'}")
