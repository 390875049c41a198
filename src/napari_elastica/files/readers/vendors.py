"""What the readers of microscopes' own files share."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from napari_elastica.storage.logs import quietly


class MissingExtra(ValueError):
    """A format's library is not installed."""


def library(name: str) -> Any:
    """Import a library of the extra ``formats``, or say how to get it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise MissingExtra(
            f'reading it needs {name} ({error}); run: pip install "napari-elastica[formats]"'
        ) from error


class Shared:
    """An open file that threads take turns at. It is closed when no array needs it any more."""

    def __init__(self, file: Any) -> None:
        self._file, self._lock = file, threading.Lock()
        weakref.finalize(self, file.close)

    @contextmanager
    def use(self) -> Iterator[Any]:
        """The file, for this thread alone."""
        with self._lock, quietly():
            yield self._file
