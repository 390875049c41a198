"""Run work off the GUI thread, where new work supersedes the old."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from qtpy.QtCore import QObject, Qt, Signal  # type: ignore[attr-defined]


class Cancelled(BaseException):
    """Unwinds cancelled work. Like Ctrl-C, it passes handlers for ordinary errors."""


class Ticket:
    """Lets a worker check for cancellation and post calls to the GUI thread."""

    def __init__(self, lane: "Lane") -> None:
        self._lane = lane
        self.cancelled = False

    def check(self, *_: object) -> None:
        """Raise ``Cancelled`` if the work is no longer wanted."""
        if self.cancelled or not threading.main_thread().is_alive():
            raise Cancelled

    def post(self, function: Callable[..., object], *arguments: object) -> None:
        """Call a function on the GUI thread, unless the work is cancelled by then."""
        self.check()
        self._lane.posted.emit(self, partial(function, *arguments))


class Lane(QObject):
    """Runs one piece of work at a time, each on a thread of its own.

    Qt's pool has only as many threads as there are cores, so there a preview could wait for a run.
    """

    posted = Signal(object, object)

    def __init__(self, on_error: Callable[[Exception], object]) -> None:
        super().__init__()
        self._on_error = on_error
        self._ticket: Ticket | None = None
        self._threads: list[threading.Thread] = []
        self.posted.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    @property
    def is_busy(self) -> bool:
        """Whether a result is awaited."""
        return self._ticket is not None

    @property
    def is_quiet(self) -> bool:
        """Whether all threads have ended, those of cancelled work too."""
        return not self.is_busy and not any(thread.is_alive() for thread in self._threads)

    def start(self, work: Callable[[Ticket], Any], on_done: Callable[[Any], object]) -> None:
        """Cancel the work under way, and start this."""
        self.cancel()
        ticket = self._ticket = Ticket(self)

        def attempt() -> None:
            with suppress(Cancelled):
                try:
                    outcome = partial(on_done, work(ticket))
                except Exception as error:  # it is shown to the user
                    outcome = partial(self._on_error, error)
                ticket.post(self._finish, outcome)

        self._threads = [thread for thread in self._threads if thread.is_alive()]
        self._threads.append(threading.Thread(target=attempt, name="elastica-widget"))
        self._threads[-1].start()

    def cancel(self) -> None:
        """Stop the work at its next step. Nothing more is heard of it."""
        if self._ticket is not None:
            self._ticket.cancelled = True
            self._ticket = None

    def _finish(self, outcome: Callable[[], object]) -> None:
        self._ticket = None
        outcome()

    def _deliver(self, ticket: Ticket, call: Callable[[], object]) -> None:
        if not ticket.cancelled:
            try:
                call()
            except Exception as error:  # likewise
                self.cancel()
                self._on_error(error)
