"""Keep the decoders' logs off the terminal."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LOGGERS = ("tifffile", "imagecodecs", "czifile", "liffile")


@contextmanager
def quietly() -> Iterator[None]:
    """Drop what decoders log in this thread. Readers judge damage by a file's structure."""
    thread = threading.get_ident()

    def is_anothers(record: logging.LogRecord) -> bool:
        return record.thread != thread

    for name in _LOGGERS:
        logging.getLogger(name).addFilter(is_anothers)
    try:
        yield
    finally:
        for name in _LOGGERS:
            logging.getLogger(name).removeFilter(is_anothers)
