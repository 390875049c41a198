"""The widget's long jobs: a run, a stack of variants, and writing files. One runs at a time."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer
from psygnal import Signal

from napari_elastica.files.sources import stamp_sources
from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.layout import Index
from napari_elastica.job.machine import count_workers
from napari_elastica.job.settings import Settings
from napari_elastica.pipeline.plan import Plan
from napari_elastica.pipeline.solving import Progress, Snapshot
from napari_elastica.viewer.comparison.stacks import Variant, describe_variant
from napari_elastica.viewer.decomposition.planner import Planner
from napari_elastica.viewer.decomposition.solved import Solved, ready_to_show
from napari_elastica.viewer.decomposition.solving import solve_source, solve_visible
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.layers import marks
from napari_elastica.viewer.layers.origin import files_read
from napari_elastica.viewer.layers.unfinished import Forming
from napari_elastica.viewer.workers.lane import Lane, Ticket

Report = Callable[[float], None]
"""Takes the share that is done. It raises when the job is cancelled."""
Then = Callable[[Any], object]
"""Takes a job's result, on the GUI thread."""

# Seconds between two redraws of the progress bar, and of the parts as they form.
_PROGRESS_PERIOD = 0.25
_FORMING_PERIOD = 0.7
# Showing the parts as they form may take this share of a run's time.
_FORMING_SHARE = 0.04
# It is not worth it when a run has fewer seconds left than this.
_WORTH_FORMING = 1.5
# The pace is watched for this many seconds before the time that is left is told from it.
_WATCHING = 2.0
# Listing the chunks of a source with more values would take long, if only one plane is solved.
_MAX_LISTED_VALUES = 2**31
_TARGETS = (marks.RESULT, marks.FORMING)


class Runner:
    """Starts jobs, and puts a run's results into their layers."""

    state_changed = Signal()
    started = Signal(object)
    """The sources of a run, before any of their pixels are read."""
    progressed = Signal(float, object)
    """The share that is done, and the seconds that are left if they can be told yet."""
    solved = Signal(object)
    """Each source of a run with its ``Solved``."""
    failed = Signal(object)

    def __init__(self, viewer: ViewerModel, planner: Planner) -> None:
        self._viewer, self._planner = viewer, planner
        self.lane = Lane(self._fail)
        self.doing = ""
        """A word for the job under way."""
        self._reads: list[Image] = []
        self._forming: Forming | None = None
        self._started = self._next_progress = self._next_forming = 0.0
        self._first_step: tuple[float, float] | None = None

    @property
    def is_solving(self) -> bool:
        """Whether a run is under way."""
        return self._forming is not None

    def run(self, targets: dict[Source, Index], settings: Settings, keep: bool, part: str) -> None:
        """Decompose some sources, each at an index. This part is shown as it forms."""
        shown = {source: source.current_index(self._viewer) for source in targets}
        files = {source: files_read(source) for source in targets}
        self.abandon()
        self.started.emit(list(targets))
        forming = self._forming = Forming(self._viewer, list(targets), keep, part)
        self._next_forming = time.perf_counter() + _FORMING_PERIOD

        def solve(ticket: Ticket, number: int, source: Source) -> Solved:
            index, is_small = targets[source], math.prod(source.layout.shape) <= _MAX_LISTED_VALUES
            stamps = stamp_sources(files[source], close=is_small)

            def report(step: Progress) -> None:
                stamps.check_stores()
                share = (number + step.done / step.total) / len(targets)
                self._report(ticket, share)
                if step.snapshot is not None and self._is_forming_due(share):
                    self._offer(ticket, source, plan, index, step.snapshot)

            with stamps.checked():
                plan = self._planner.plan(source, settings, fresh=True, pause=ticket.check)
                workers = count_workers(None)
                solved = solve_source(source, plan, index, shown[source], workers, report)
            if source in forming.begun and number + 1 < len(targets):
                ticket.post(forming.show, source, solved)
            return solved

        def work(ticket: Ticket) -> list[tuple[Source, Solved]]:
            return [(source, solve(ticket, k, source)) for k, source in enumerate(targets)]

        def show(done: list[tuple[Source, Solved]]) -> None:
            forming.finish(done)
            self.solved.emit(done)

        self._start("Solving", forming.sources, work, show)

    def compare(
        self,
        sources: Sequence[Source],
        settings: Settings,
        vary: Callable[[Plan], dict[str, Settings]],
        truth: ArrayLike | None,
        then: Callable[[dict[Source, list[Variant]]], object],
    ) -> None:
        """Solve what is on screen for the variants that the first source's plan gives."""
        viewer, first = self._viewer, sources[0]
        places = {s: (s.current_index(viewer), s.visible_box(viewer)) for s in sources}

        def work(ticket: Ticket) -> dict[Source, list[Variant]]:
            variants = vary(self._planner.plan(first, settings, fresh=True).piece(places[first][0]))
            done: dict[Source, list[Variant]] = {source: [] for source in sources}
            for number, (title, varied) in enumerate(variants.items()):
                self._report(ticket, number / len(variants))
                for source, place in places.items():
                    scored = replace(varied, parts=(*varied.parts, "reconstructed"))
                    plan = self._planner.plan(source, scored)
                    solved = solve_visible(source, plan, *place, count_workers(None), ticket.check)
                    reference = truth if source is first else None
                    done[source].append(describe_variant(title, solved, reference))
            return done

        self.abandon()
        self._start("Solving", [source.layer for source in sources], work, then)

    def write(self, doing: str, work: Callable[[Report], Any], then: Then) -> None:
        """Do a job that changes no layer by itself."""
        self.abandon()
        self._start(doing, [], lambda ticket: work(partial(self._report, ticket)), then)

    def depends_on(self, layer: Layer) -> bool:
        """Whether the job under way reads this layer or would write to it."""
        mark = marks.mark_of(layer)
        target = mark.source if mark and mark.role in _TARGETS and self._forming else None
        return any(read is layer or read.unique_id == target for read in self._reads)

    def abandon(self) -> None:
        """``cancel`` with no signal, for when the widget is gone."""
        self.lane.cancel()
        forming, self._forming, self._reads = self._forming, None, []
        if forming is not None:
            forming.take_back()

    def cancel(self) -> None:
        """Stop the job, and take away what it had shown."""
        self.abandon()
        self.state_changed.emit()

    def _start(
        self, doing: str, reads: list[Image], work: Callable[[Ticket], Any], show: Then
    ) -> None:
        def finish(result: Any) -> None:
            show(result)
            if not self.lane.is_busy:  # it may have started the next job
                self.cancel()

        self.doing, self._reads, self._first_step = doing, reads, None
        self._started = time.perf_counter()
        self._next_progress = self._started + _PROGRESS_PERIOD
        self.lane.start(work, finish)
        self.state_changed.emit()

    def _fail(self, error: Exception) -> None:
        self.cancel()
        self.failed.emit(error)

    def _report(self, ticket: Ticket, share: float) -> None:
        ticket.check()
        now = time.perf_counter()
        # What came before the first step, such as compiling, is no guide.
        if share > 0 and self._first_step is None:
            self._first_step = now, share
        if now > self._next_progress:
            self._next_progress = now + _PROGRESS_PERIOD
            since, then = self._first_step or (now, share)
            is_known = now - since > _WATCHING and share > then
            left = (now - since) * (1 - share) / (share - then) if is_known else None
            ticket.post(self.progressed.emit, share, left)

    def _is_forming_due(self, share: float) -> bool:
        now = time.perf_counter()
        is_slow = (now - self._started) * (1 - share) >= _WORTH_FORMING * share
        return is_slow and now > self._next_forming

    def _offer(
        self, ticket: Ticket, source: Source, plan: Plan, index: Index, snapshot: Snapshot
    ) -> None:
        """Show the parts so far. The next time waits until these are drawn."""
        started, self._next_forming = time.perf_counter(), math.inf
        parts = snapshot(ticket.check)
        wanted = {name: parts[name] for name in plan.settings.parts if name in parts}
        solved = ready_to_show(source, plan, index, wanted or {"structure": parts["structure"]})

        def draw() -> None:
            assert self._forming is not None  # or the ticket would be cancelled
            self._forming.show(source, solved)
            now = time.perf_counter()
            self._next_forming = now + max(_FORMING_PERIOD, (now - started) / _FORMING_SHARE)

        ticket.post(draw)
