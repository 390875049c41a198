"""Print the path of the newest Python on this machine, if it is newer than the one that runs this.

It looks for ``python3.N`` on the PATH and among pyenv's versions.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

# Prereleases, free-threaded builds and other interpreters lack wheels of numba or Qt.
_PROBE = """\
import sys, sysconfig
assert sys.implementation.name == "cpython" and sys.version_info.releaselevel == "final"
assert not sysconfig.get_config_var("Py_GIL_DISABLED")
print(*sys.version_info[:3])
"""


def version_of(python: Path) -> tuple[int, ...]:
    """The version of a usable Python. Empty for any other, such as an inactive shim of pyenv."""
    try:
        probe = subprocess.run([python, "-c", _PROBE], capture_output=True, check=True, timeout=60)
        return tuple(map(int, probe.stdout.split()))
    except (OSError, ValueError, subprocess.SubprocessError):
        return ()


pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
folders = [*map(Path, os.get_exec_path()), *sorted(pyenv.glob("versions/*/bin"))]
newer = [
    path
    for folder in folders
    for path in folder.glob("python3.*")
    if (name := re.fullmatch(r"python3\.(\d+)", path.name)) and int(name[1]) > sys.version_info[1]
]
versions = {path: version for path in newer if (version := version_of(path))}
if not versions:
    sys.exit(
        f"There is no Python newer than 3.{sys.version_info[1]} on the PATH or in {pyenv}. "
        "Install one, or run 'make test', which tests with this one."
    )
print(max(versions, key=versions.__getitem__))
