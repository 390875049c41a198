"""Run Python as if on a plainer processor, whose arithmetic rounds differently.

    python scripts/processor.py generic -m pytest tests/steps

``generic`` uses only the instructions that every processor of this family has. ``no-avx512`` uses
all of this processor's but AVX-512. Where there is none, as on ARM, it says so and runs nothing.
"""

import argparse
import os
import platform
import subprocess
import sys
from pathlib import Path

from llvmlite import binding
from numpy.lib.introspect import opt_func_info

TARGETS = "generic", "no-avx512"


def variables(target: str) -> dict[str, str]:
    """What makes numba, NumPy and OpenBLAS use a target. Empty if it is this processor anyway."""
    available = {
        name
        for loops in opt_func_info().values()
        for loop in loops.values()
        for name in loop["available"].split("baseline")[0].replace("__", " ").split()
    }
    if target == "generic":
        found = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
        if platform.machine().lower() in {"x86_64", "amd64"}:
            found["OPENBLAS_CORETYPE"] = "Nehalem"
    elif has_avx512():
        found = {
            "NUMBA_CPU_NAME": "znver2",
            "NUMBA_CPU_FEATURES": "+avx2,+fma,-avx512f,-sse4a",  # Intel has no SSE4a
            "OPENBLAS_CORETYPE": "Haswell",
        }
        available = {name for name in available if name.startswith(("AVX512", "X86_V4"))}
    else:
        return {}
    cache = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parents[1] / "build/numba")
    return found | {
        "NPY_DISABLE_CPU_FEATURES": " ".join(sorted(available)),
        "NUMBA_CACHE_DIR": str(cache.resolve() / target),
    }


def has_avx512() -> bool:
    """Whether this processor has AVX-512."""
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot list the features of some ARM processors
        return False


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help="what Python is given")
    options = parser.parse_args()
    if changed := variables(options.target):
        sys.exit(subprocess.call([sys.executable, *options.arguments], env=os.environ | changed))
    print("This processor has no AVX-512 to turn off, so nothing was run.")
