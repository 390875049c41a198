"""The layer of the mix, live while its sliders move and its mask is painted."""

import time
from dataclasses import replace
from typing import Any, NamedTuple

from napari.layers import Image

from napari_elastica.job.machine import count_workers
from napari_elastica.mixing import Mix
from napari_elastica.result import MIXED
from napari_elastica.viewer.decomposition.remixing import draft, is_slow, remix
from napari_elastica.viewer.decomposition.solved import Solved
from napari_elastica.viewer.layers import marks, results, visibility
from napari_elastica.viewer.sections.context import Context
from napari_elastica.viewer.window.events import Soon
from napari_elastica.viewer.workers.lane import Lane, Ticket
from napari_elastica.viewer.workers.reports import LastRun

# A large result is mixed in full once the sliders have rested for this many seconds.
_REST, _POLL = 0.4, 0.02


class _Draft(NamedTuple):
    """A layer that holds only a thinned copy of one plane of a mix."""

    layer: Image
    name: str
    data: Any
    run: LastRun
    mix: Mix


class Mixer:
    """Mixes the last runs' parts. Work under way is left to finish, or a drag would see none."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.lane = Lane(self._fail)
        self._due: set[Image] = set()
        """The sources whose mix is not yet that of the sliders."""
        self._drafts: dict[Image, _Draft] = {}
        """By source."""
        self._is_slow = False
        context.form.mix.moved.connect(self._moved)
        context.actions.part.changed.connect(self._part_chosen)
        context.runner.state_changed.connect(self._go_on)
        context.follower.layers_changed.connect(self._complete_drafts)
        self._mask_state: object = None
        self.following = Soon(context.owner, self._follow_mask)
        context.form.mix.where.changed.connect(self._follow_mask)
        context.form.reset.clicked.connect(self._forget_mask)
        context.edits.changed.connect(self.following.request)
        context.follower.layers_changed.connect(self._list_masks)
        self._list_masks()

    def describe(self) -> str:
        """What it is doing, if that takes long enough to be read."""
        return "Mixing…" if self.lane.is_busy and self._is_slow else ""

    def stop(self) -> None:
        """``close``, with a signal."""
        self.close()
        self._announce()

    def close(self) -> None:
        """Stop, and take away what is unfinished."""
        self.lane.cancel()
        self._due.clear()
        self.following.is_due = False
        self._complete_drafts()
        while self._drafts:
            marks.remove(self._context.viewer, self._drafts.popitem()[1].layer)

    def _complete_drafts(self) -> None:
        """Give the full mix to drafts that would get no other: renamed, kept or left behind.

        The window waits for this, so that such a layer is never seen or saved as a draft.
        """
        context = self._context
        for source, (layer, name, data, run, mix) in list(self._drafts.items()):
            is_current = layer.name == name and layer is context.results(source).get(MIXED)
            if layer.data is not data or layer not in context.viewer.layers:
                self._drafts.pop(source, None)
            elif not (is_current and source in context.viewer.layers) and not marks.is_changing():
                del self._drafts[source]
                full = remix(run.source, run.solved, mix, run.solved.index, 1, lambda _: None)
                results.put_part(context.viewer, run.source, full, marks.RESULT, MIXED, into=layer)

    def _list_masks(self) -> None:
        context = self._context
        layers = (layer for layer in context.viewer.layers if layer is not context.input.line)
        context.form.mix.list_layers(layers)
        if context.form.mix.where.value is not context.input.mix_mask:
            self.following.request()

    def _forget_mask(self) -> None:
        self._context.input.mix_mask = self._mask_state = None
        self._context.form.mix.where.value = None

    def _follow_mask(self) -> None:
        """Mix again if another mask was chosen, or if it was painted on or moved."""
        context, mask = self._context, self._context.form.mix.where.value
        if mask is not context.input.mix_mask:
            context.input.mix_mask = mask
            if mask in context.viewer.layers.selection:  # as it is when it was just added
                context.input.follow_selection()
        state = None if mask is None else (mask, context.edits.version(mask))
        if state != self._mask_state:
            self._mask_state = state
            context.form.mix.moved.emit()

    def _moved(self) -> None:
        """Without a result to mix, the preview shows what the sliders do."""
        context = self._context
        context.form.parts[MIXED].value, context.actions.part.value = True, MIXED
        solved = {one for one in context.input.layers if one in context.runs}
        if not solved and not context.runner.lane.is_busy:
            context.actions.preview.value = True
        self._due |= set(context.input.layers)
        self._go_on()

    def _part_chosen(self, part: str) -> None:
        context = self._context
        if part == MIXED:
            self._due |= {one for one in context.input.layers if MIXED not in context.results(one)}
            self._go_on()

    def _go_on(self) -> None:
        context = self._context
        self._complete_drafts()
        if self.lane.is_busy or context.runner.lane.is_busy:
            return
        due, self._due = self._due | set(self._drafts), set()
        runs = [
            replace(run, source=context.masked(run.source))
            for layer, run in context.runs.items()
            if layer in due
        ]
        if not runs or (context.actions.preview.value and not self._drafts):
            return
        mix, workers = context.form.mix.value, count_workers(None)
        jobs = [(run, run.shown_index(context.viewer)) for run in runs]
        self._is_slow = any(is_slow(run.solved, mix) for run in runs)

        def work(ticket: Ticket) -> list[tuple[LastRun, Solved]]:
            drafts = [
                (run, found)
                for run, at in jobs
                if (found := draft(run.source, run.solved, mix, at, workers, ticket.check))
            ]
            if drafts:
                ticket.post(self._show, drafts, True)
                for _ in range(round(_REST / _POLL)):
                    time.sleep(_POLL)
                    ticket.check()
                    if self._due:
                        return []
            return [
                (run, remix(run.source, run.solved, mix, at, workers, ticket.check))
                for run, at in jobs
            ]

        def finish(done: list[tuple[LastRun, Solved]]) -> None:
            self._show(done, False)
            self._due |= set() if done else {run.source.layer for run in runs}
            self._go_on()
            self._announce()

        self.lane.start(work, finish)
        self._announce()

    def _show(self, done: list[tuple[LastRun, Solved]], is_draft: bool) -> None:
        context, viewer = self._context, self._context.viewer
        for run, solved in done:
            source, now = run.source.layer, context.runs.get(run.source.layer)
            if (
                now is None
                or now.solved.levels is not run.solved.levels
                or context.runner.is_solving
            ):
                self._due.add(source)
                continue
            self._drafts.pop(source, None)
            layer = results.put_part(viewer, run.source, solved, marks.RESULT, MIXED)
            if is_draft:
                mix = solved.plan.settings.mix
                self._drafts[source] = _Draft(layer, layer.name, layer.data, run, mix)
            else:
                mixed = _with_mix(now.solved, solved)
                context.runs[source] = replace(now, source=run.source, solved=mixed)
            is_chosen = context.actions.part.value == MIXED and not context.actions.preview.value
            if is_chosen and not layer.visible:
                if not viewer.canvas.grid.enabled:
                    visibility.show_only(viewer, source, layer)
                visibility.uncover(viewer, context.input.layers, marks.RESULT)

    def _announce(self) -> None:
        self._context.is_mixing = self.lane.is_busy
        self._context.work_changed.emit()

    def _fail(self, error: Exception) -> None:
        self.stop()
        self._context.complain(error)


def _with_mix(solved: Solved, mixed: Solved) -> Solved:
    """A result as if it had been made with this mix among its parts."""
    parts = (*solved.plan.settings.parts, MIXED)
    plan = replace(mixed.plan, settings=replace(mixed.plan.settings, parts=parts))
    return replace(solved, plan=plan, arrays=solved.arrays | mixed.arrays)
