"""The widget's long jobs: a run, a stack of variants and a folder. One runs at a time."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from psygnal import Signal

from napari_elastica.batch.inputs import find_inputs
from napari_elastica.batch.loop import run_batch
from napari_elastica.batch.options import Batch
from napari_elastica.batch.outcomes import Outcome
from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.layout import Index
from napari_elastica.job.plan import Plan, Settings, count_workers
from napari_elastica.job.running import Progress
from napari_elastica.job.unit import Outputs
from napari_elastica.viewer.background.lane import Lane, Ticket
from napari_elastica.viewer.comparison.stacks import Variant, describe_variant, show_stack
from napari_elastica.viewer.decomposition.planner import Planner
from napari_elastica.viewer.decomposition.solved import (
    Solved,
    ready_to_show,
    solve_source,
    solve_visible,
)
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.layers import marks
from napari_elastica.viewer.layers.unfinished import Forming

# Seconds between two redraws of the progress bar, and of the parts as they form.
_PROGRESS_PERIOD = 0.25
_FORMING_PERIOD = 0.7
# Showing the parts as they form may take this share of a run's time.
_FORMING_SHARE = 0.04
# It is not worth it when a run has fewer seconds left than this.
_WORTH_FORMING = 1.5
_TARGETS = (marks.RESULT, marks.FORMING)


class Runner:
    """Starts jobs, and puts their results into the viewer."""

    state_changed = Signal()
    progressed = Signal(float)
    solved = Signal(object, object)
    """The source and its ``Solved``."""
    compared = Signal(object)
    """The labels of a stack."""
    batched = Signal(object)
    """The outcomes of a folder."""
    failed = Signal(object)

    def __init__(self, viewer: ViewerModel, planner: Planner) -> None:
        self._viewer, self._planner = viewer, planner
        self.lane = Lane(self._fail)
        self._source: Source | None = None
        self._forming: Forming | None = None
        self._started = self._next_progress = self._next_forming = 0.0

    def run(self, source: Source, settings: Settings, index: Index, keep: bool) -> None:
        """Decompose the source at an index."""
        shown = source.current_unit(self._viewer)
        forming = self._forming = Forming(self._viewer, source, keep)
        self._next_forming = time.perf_counter() + _FORMING_PERIOD

        def work(ticket: Ticket) -> Solved:
            plan = self._planner.plan(source, settings, fresh=True)

            def report(step: Progress) -> None:
                self._report(ticket, step.done / step.total)
                self._offer_parts(
                    ticket, forming, partial(ready_to_show, source, plan, index), settings, step
                )

            return solve_source(source, plan, index, shown, count_workers(None), report)

        def show(solved: Solved) -> None:
            forming.finish(solved)
            self.solved.emit(source, solved)

        self._start(source, work, show)

    def compare(
        self,
        source: Source,
        settings: Settings,
        vary: Callable[[Plan], dict[str, Settings]],
        axis: str,
        truth: ArrayLike | None,
    ) -> None:
        """Solve what is on screen for some variants of the settings, and stack their first part."""
        unit, box = source.current_unit(self._viewer), source.visible_box(self._viewer)

        def work(ticket: Ticket) -> list[Variant]:
            variants = vary(self._planner.plan(source, settings, fresh=True).piece(unit))
            done: list[Variant] = []
            for title, own in variants.items():
                self._report(ticket, len(done) / len(variants))
                plan = self._planner.plan(source, replace(own, parts=(*own.parts, "reconstructed")))
                solved = solve_visible(source, plan, unit, box, count_workers(None), ticket.check)
                done.append(describe_variant(title, solved, truth))
            return done

        def show(variants: list[Variant]) -> None:
            show_stack(self._viewer, source, variants, settings.parts[0], axis)
            self.compared.emit([variant.label for variant in variants])

        self._start(source, work, show)

    def run_folder(self, folder: Path, batch: Batch) -> None:
        """Decompose a folder as the command line does."""

        def work(ticket: Ticket) -> list[Outcome]:
            inputs = find_inputs([folder])
            return list(run_batch(batch, inputs, lambda n: self._report(ticket, n / len(inputs))))

        self._start(None, work, self.batched.emit)

    def depends_on(self, layer: Layer) -> bool:
        """Whether the job under way reads this layer or would write to it."""
        if self._source is None:
            return False
        mark, source = marks.mark_of(layer), self._source.layer
        is_target = mark and mark.source == source.unique_id and mark.role in _TARGETS
        return layer is source or bool(is_target)

    def abandon(self) -> None:
        """``cancel`` with no signal, for when the widget is gone."""
        self.lane.cancel()
        forming, self._forming = self._forming, None
        if forming is not None:
            forming.take_back()

    def cancel(self) -> None:
        """Stop the job, and take away what it had shown."""
        self.abandon()
        self._source = None
        self.state_changed.emit()

    def _start(
        self, source: Source | None, work: Callable[[Ticket], Any], show: Callable[[Any], object]
    ) -> None:
        def finish(result: Any) -> None:
            show(result)
            self.cancel()

        self._source = source
        self._started = time.perf_counter()
        self._next_progress = self._started + _PROGRESS_PERIOD
        self.lane.start(work, finish)
        self.state_changed.emit()

    def _fail(self, error: Exception) -> None:
        self.cancel()
        self.failed.emit(error)

    def _report(self, ticket: Ticket, share: float) -> None:
        ticket.check()
        if time.perf_counter() > self._next_progress:
            self._next_progress = time.perf_counter() + _PROGRESS_PERIOD
            ticket.post(self.progressed.emit, share)

    def _offer_parts(
        self,
        ticket: Ticket,
        forming: Forming,
        ready: Callable[[Outputs], Solved],
        settings: Settings,
        step: Progress,
    ) -> None:
        """Show the parts so far, when that is due. The next time waits until these are drawn."""
        started = time.perf_counter()
        if step.snapshot is None or started < self._next_forming:
            return
        if (started - self._started) * (step.total - step.done) < _WORTH_FORMING * step.done:
            return
        self._next_forming = math.inf
        parts = step.snapshot(ticket.check)
        wanted = {name: parts[name] for name in settings.parts if name in parts}
        solved = ready(wanted or {"structure": parts["structure"]})

        def show() -> None:
            forming.show(solved)
            now = time.perf_counter()
            self._next_forming = now + max(_FORMING_PERIOD, (now - started) / _FORMING_SHARE)

        ticket.post(show)
