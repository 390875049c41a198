"""Wait for a file that another program holds, as virus scanners on Windows hold new ones."""

import errno
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

_Value = TypeVar("_Value")

# The seconds between attempts, 4.3 in all.
PAUSES = (0.01, 0.04, 0.1, 0.15, *[0.5] * 8)


class Locked(OSError):
    """A file stayed locked."""


def patiently(action: Callable[[], _Value], file: Path | str) -> _Value:
    """Do something to a file, and try again for a few seconds while it is refused."""
    pauses = iter(PAUSES)
    while True:
        try:
            return action()
        except OSError as error:
            time.sleep(next_pause(pauses, error, file))


def next_pause(pauses: Iterator[float], error: OSError, file: Path | str) -> float:
    """How long to wait after an error. Raises if it is not a lock's, or the pauses are used up."""
    # Python reports the sharing violations of Windows as PermissionError.
    if not isinstance(error, PermissionError) and error.errno not in (errno.EBUSY, errno.ETXTBSY):
        raise error
    if (pause := next(pauses, None)) is None:
        raise Locked(
            f"{file} cannot be written ({error.strerror or error}): it is write-protected, or "
            "locked by another program, such as a virus scanner or a viewer"
        ) from error
    return pause
