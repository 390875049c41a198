"""Keep the automatic values and the live preview up to date."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from napari.components import ViewerModel
from psygnal import Signal

from napari_elastica.api import decompose
from napari_elastica.blocks.region import wanted_box
from napari_elastica.job.machine import count_workers
from napari_elastica.job.settings import Settings
from napari_elastica.mixing import Mix
from napari_elastica.result import MIXED
from napari_elastica.viewer.decomposition.planner import Planner
from napari_elastica.viewer.decomposition.remixing import remix
from napari_elastica.viewer.decomposition.solved import Solved
from napari_elastica.viewer.decomposition.solving import solve_visible
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.layers import marks, results, visibility
from napari_elastica.viewer.workers.lane import Lane, Ticket

# While a control is dragged, a quick preview may finish once the picture is this many seconds old.
_PATIENCE = 0.3


class Previewer:
    """Answers each change with the values in effect and, if asked, with preview layers."""

    planned = Signal(object)
    """The plan for the first source's plane on screen, or None if there is no source."""
    changed = Signal()
    """It began or ended some work."""
    shown = Signal()
    failed = Signal(object)

    def __init__(self, viewer: ViewerModel, planner: Planner) -> None:
        self._viewer, self._planner = viewer, planner
        self.lane, self.compiler = Lane(self._fail), Lane(self._fail)
        self._asked: object = None
        self._waiting: Callable[[], None] | None = None
        self._stale_since = 0.0
        self._is_quick = self._is_wanted = False
        self._state = ""
        self.found: list[tuple[Source, Solved]] = []
        """What the previews on screen hold."""
        self._found_for: object = None
        self.has_solved = False
        """Whether a run or a preview has ended, so that the user no longer waits for a first."""
        self.compiler.start(_compile, lambda _: self.changed.emit())

    def describe(self) -> str:
        """What it is doing, or how the preview differs from a run."""
        if self.compiler.is_busy and not self.has_solved:
            return "Loading the solver. The first start compiles it, which takes some seconds."
        if not self._is_wanted:
            return ""
        return "Preview: solving…" if self.lane.is_busy else self._state

    def request(
        self,
        sources: Sequence[Source],
        settings: Settings,
        show: bool,
        with_mix_mask: Callable[[Source], Source],
    ) -> None:
        """Bring the values up to date, and with ``show`` the previews of the settings' part."""
        viewer, wanted = self._viewer, [source.layer for source in sources if show]
        self._is_wanted = bool(wanted)
        self.found = [one for one in self.found if one[0].layer in wanted]
        previews = marks.made_from(viewer, None, marks.PREVIEW)
        for owner in {marks.source_of(viewer, layer) for layer in previews} - set(wanted):
            results.remove_layers(viewer, None if owner in previews else owner, marks.PREVIEW)
        planes = [source.current_index(viewer) for source in sources]
        boxes = [wanted_box(one.layout, one.visible_box(viewer)) for one in sources if show]
        if not sources:
            self.stop()
            self.planned.emit(None)
            return
        first, plane = sources[0], planes[0]
        place = boxes, planes if show else first.layout.channel_of(plane)
        solve = tuple(sources), replace(settings, mix=Mix()), place
        is_mixed = show and MIXED in settings.parts
        masked = {source: with_mix_mask(source) if is_mixed else source for source in sources}
        masks = [source.mix_mask for source in masked.values()]
        if (asked := (solve, is_mixed and settings.mix, masks)) == self._asked:
            return
        self._asked = asked
        kept = self.found if is_mixed and solve == self._found_for else []

        def work(ticket: Ticket) -> list[Solved]:
            workers = count_workers(None)
            if kept:
                return [
                    remix(masked[source], solved, settings.mix, plane, workers, ticket.check)
                    for source, solved in kept
                ]
            plan = self._planner.plan(first, settings, pause=ticket.check)
            ticket.post(self.planned.emit, plan.piece(plane))
            return [
                solve_visible(
                    masked[one],
                    self._planner.plan(one, settings, pause=ticket.check),
                    at,
                    box,
                    workers,
                    ticket.check,
                )
                for one, at, box in zip(sources, planes, boxes, strict=False)
            ]

        def start() -> None:
            self._waiting = None
            self.lane.start(work, lambda solved: self._show(sources, solved, solve))
            self.changed.emit()

        if not self.lane.is_busy:
            self._stale_since = time.perf_counter()
        is_overdue = _PATIENCE < time.perf_counter() - self._stale_since < 4 * _PATIENCE
        if show and previews and self._is_quick and is_overdue:
            self._waiting = start
        else:
            start()

    def stop(self) -> None:
        """Cancel what is under way."""
        self._asked = self._waiting = None
        self.lane.cancel()
        self.changed.emit()

    def _show(self, sources: Sequence[Source], solved: Sequence[Solved], solve: object) -> None:
        viewer, self._stale_since = self._viewer, time.perf_counter()
        if self._waiting is not None:
            self._waiting()
        if solved and all(source.layer in viewer.layers for source in sources):
            self._is_quick = sum(one.seconds for one in solved) < 2 * _PATIENCE
            self._state = _describe(sources[0], solved[0])
            self.found, self._found_for = list(zip(sources, solved, strict=True)), solve
            self.has_solved = True
            for source, own in self.found:
                (layer,) = results.put_parts(viewer, source, own, marks.PREVIEW).values()
                visibility.show_only(viewer, source.layer, layer)
            visibility.uncover(viewer, [source.layer for source in sources], marks.PREVIEW)
            self.shown.emit()
        self.changed.emit()

    def _fail(self, error: Exception) -> None:
        self._state = "Preview: failed."
        self.changed.emit()
        self.failed.emit(error)


def _describe(source: Source, solved: Solved) -> str:
    if (factor := max(solved.factors)) > 1:
        return f"Preview at 1/{factor} resolution. Zoom in for the full one."
    sides = tuple(solved.index[axis].stop - solved.index[axis].start for axis in source.layout.axes)
    is_whole = sides == source.layout.pixels
    return "Preview: as Run would give." if is_whole else "Preview of this view."


def _compile(ticket: Ticket) -> None:
    noise = np.random.default_rng(0).normal(size=(32, 32))
    _ = decompose(noise, preset="photo", workers=1, progress=ticket.check).denoised
