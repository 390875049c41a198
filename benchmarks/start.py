"""The first start: a script with an empty numba cache, against the same script with a full one.

python -m benchmarks.start [--rounds 3] [CASE ...]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks.common import machine, table

SCRIPT = """\
import time
import numpy as np
from skimage import data
from napari_elastica import decompose

rng = np.random.default_rng(0)
image = data.camera() / 255 + rng.normal(0, 0.08, (512, 512))
{call}.denoised
print(time.process_time())
"""
CASES = {
    "default": "decompose(image)",
    "cartoon": "decompose(image, preset='cartoon')",
    "stripes": "decompose(image + rng.normal(0, 0.05, 512), stripes=True)",
    "movie": (
        "frames = np.stack([data.camera()[k : k + 256, 128:384] / 255 for k in range(4)])\n"
        "decompose(rng.normal(frames, 0.08), time_axis=0)"
    ),
}


def run(call: str, cache: str) -> tuple[float, float]:
    """The wall time and the CPU time of the script in a new process, with this cache folder."""
    command = [sys.executable, "-c", SCRIPT.format(call=call)]
    started = time.perf_counter()
    cpu = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
    return time.perf_counter() - started, float(cpu)


def measure(call: str, rounds: int) -> list[float]:
    """Medians of the first run's wall time, the second's, their ratio, and that of CPU times."""
    figures = []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as cache:
            (first, first_cpu), (later, later_cpu) = run(call, cache), run(call, cache)
        figures.append([first, later, first / later, first_cpu / later_cpu])
    return np.median(figures, axis=0).tolist()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)!r}; choose from {', '.join(CASES)}")
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    print(machine())
    rows = [[name, *measure(CASES[name], options.rounds)] for name in options.cases or CASES]
    print(table(["case", "first run, s", "later run, s", "ratio", "ratio of CPU times"], rows))
