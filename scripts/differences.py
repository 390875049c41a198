"""Measure how far results depend on the processor: this one, against the targets of processor.py.

    python scripts/differences.py

It prints the median and the largest difference of a pixel, in millionths of the image's range.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from processor import TARGETS, variables
from skimage import data

from napari_elastica import decompose
from napari_elastica.viewer.simulated_samples import movie

PARTS = "structure", "denoised"
PRESETS = "shapes", "photo", "fluorescence", "brightfield", "document", "cartoon", "spots", "paper"


def results() -> dict[str, np.ndarray]:
    """The parts of each case, divided by the range between the percentiles 0.5 and 99.5."""
    rng, tissue = np.random.default_rng(0), 1 - data.immunohistochemistry()[..., 2] / 255
    photo = rng.normal(data.camera()[60:316, 130:386] / 255, 0.05)
    pan = rng.normal([tissue[t : t + 192, 2 * t : 2 * t + 192] for t in range(12)], 0.08)
    counts = movie()[0][0][:12]
    cases = {
        "default": (photo, {}),
        **{preset: (photo, {"preset": preset}) for preset in PRESETS},
        "stripes": (photo + rng.normal(0, 0.05, 256), {"stripes": True}),
        "colour": (rng.normal(data.astronaut()[:192, 128:320] / 255, 0.05), {"rgb": True}),
        "pan, with time": (pan, {"time_axis": 0}),
        "counts, frame by frame": (counts, {}),
        "counts, with time": (counts, {"time_axis": 0}),
    }
    found = {}
    for name, (image, options) in cases.items():
        parts, span = decompose(image, **options), np.ptp(np.percentile(image, [0.5, 99.5]))
        found[name] = np.array([getattr(parts, part) / span for part in PARTS])
    return found


def compare() -> None:
    """Print a row for each case and target."""
    native = results()
    print("| case | target |", *(f"{part}, median | largest |" for part in PARTS))
    print("|---" * (2 + 2 * len(PARTS)) + "|")
    for target in filter(variables, TARGETS):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "results.npz")
            command = [sys.executable, __file__, path]
            subprocess.run(command, env=os.environ | variables(target), check=True)
            with np.load(path) as other:
                for name, parts in native.items():
                    differences = 1e6 * abs(parts - other[name])
                    cells = (f"{np.median(part):.1f} | {part.max():.0f} |" for part in differences)
                    print(f"| {name} | {target} |", *cells)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        np.savez(sys.argv[1], **results())
    else:
        compare()
