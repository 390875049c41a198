"""Keep the automatic values and the live preview up to date."""

import time
from collections.abc import Callable

import numpy as np
from napari.components import ViewerModel

from napari_elastica.api import decompose
from napari_elastica.blocks.region import wanted_box
from napari_elastica.job.plan import Settings, count_workers
from napari_elastica.parameters import Parameters
from napari_elastica.viewer.background.lane import Lane, Ticket
from napari_elastica.viewer.decomposition.planner import Planner
from napari_elastica.viewer.decomposition.solved import Solved, solve_visible
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.layers import marks, results

# While a control is dragged, a quick preview may finish once the picture is this many seconds old.
_PATIENCE = 0.3


class Previewer:
    """Answers each change with the values in effect and, if asked, with a preview layer."""

    def __init__(
        self,
        viewer: ViewerModel,
        planner: Planner,
        on_chosen: Callable[[Parameters | None], object],
        on_error: Callable[[Exception], object],
    ) -> None:
        self._viewer, self._planner, self._on_chosen = viewer, planner, on_chosen
        self.lane, self.compiler = Lane(on_error), Lane(on_error)
        self._asked: object = None
        self._waiting: Callable[[], None] | None = None
        self._stale_since = 0.0
        self._is_quick = False
        self.compiler.start(_compile, lambda _: None)

    def request(self, source: Source | None, settings: Settings, show: bool) -> None:
        """Bring the values up to date, and with ``show`` the preview of the settings' parts."""
        is_shown = show and source and marks.own_layers(self._viewer, source.layer, marks.PREVIEW)
        if not is_shown:
            marks.remove_layers(self._viewer, None, marks.PREVIEW)
        if source is None:
            self.stop()
            self._on_chosen(None)
            return
        unit = source.current_unit(self._viewer)
        box = wanted_box(source.layout, source.visible_box(self._viewer)) if show else None
        asked = source, settings, box, unit if show else source.layout.channel_of(unit)
        if asked == self._asked:
            return
        self._asked = asked

        def work(ticket: Ticket) -> Solved | None:
            plan = self._planner.plan(source, settings)
            ticket.post(self._on_chosen, plan.chosen[plan.layout.channel_of(unit)])
            if box is None:
                return None
            return solve_visible(source, plan, unit, box, count_workers(None), ticket.check)

        def start() -> None:
            self._waiting = None
            self.lane.start(work, lambda solved: self._show(source, solved))

        if not self.lane.is_busy:
            self._stale_since = time.perf_counter()
        is_overdue = _PATIENCE < time.perf_counter() - self._stale_since < 4 * _PATIENCE
        if is_shown and self._is_quick and is_overdue:
            self._waiting = start
        else:
            start()

    def stop(self) -> None:
        """Cancel what is under way."""
        self._asked = self._waiting = None
        self.lane.cancel()

    def _show(self, source: Source, solved: Solved | None) -> None:
        self._stale_since = time.perf_counter()
        if self._waiting is not None:
            self._waiting()
        if solved is not None:
            self._is_quick = solved.seconds < 2 * _PATIENCE
            (layer,) = results.show_parts(self._viewer, source, solved, marks.PREVIEW)
            if self._viewer.layers[-1] is not layer:
                self._viewer.layers.move(self._viewer.layers.index(layer), len(self._viewer.layers))


def _compile(ticket: Ticket) -> None:
    decompose(np.eye(16), preset="photo", workers=1, progress=ticket.check)
