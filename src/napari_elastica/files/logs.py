"""Keep a decoder's log off the terminal."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def captured_log(name: str) -> Iterator[list[str]]:
    """Collect what this thread writes to a logger, instead of printing it."""
    messages: list[str] = []
    thread = threading.get_ident()

    def keep(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            messages.append(record.getMessage())
        return record.thread != thread

    logging.getLogger(name).addFilter(keep)
    try:
        yield messages
    finally:
        logging.getLogger(name).removeFilter(keep)
