"""What is on the canvas: the chosen part, the preview, the grid and the wipe."""

from collections.abc import Iterable, Sequence
from typing import Any

from napari.layers import Image, Layer

from napari_elastica.result import MIXED
from napari_elastica.viewer.comparison.grid import Grid
from napari_elastica.viewer.comparison.wipe import Wipe
from napari_elastica.viewer.layers import marks, results, visibility
from napari_elastica.viewer.panels.compare import ComparePanel
from napari_elastica.viewer.panels.run import SOURCE
from napari_elastica.viewer.sections.context import Context
from napari_elastica.viewer.window.events import Soon
from napari_elastica.viewer.workers.preview import Previewer


class Display:
    """Keeps the canvas in step with Show, Preview, Grid and Wipe."""

    def __init__(self, context: Context, panel: ComparePanel) -> None:
        self._context, self._panel = context, panel
        viewer, actions, follower = context.viewer, context.actions, context.follower
        self.previewer = Previewer(viewer, context.planner)
        self.grid, self.wipe = Grid(viewer), Wipe(viewer)
        self.catching_up = Soon(context.owner, self._catch_up)
        self._ticked, self._told_lack = context.form.ticked, ""
        context.on_click(actions.grid, self.toggle_grid)
        links: list[tuple[Any, Any]] = [
            (actions.part.changed, self._part_chosen),
            (actions.preview.changed, self._preview_toggled),
            (context.form.changed, self._update_preview),
            (context.form.mix.moved, self._update_preview),
            (context.form.favoured, self._favour),
            (context.form.loaded, self._start_anew),
            (follower.grid_changed, self._grid_changed),
            (context.input.changed, self.catching_up.request),
            (follower.slider_moved, self._update_preview),
            (follower.view_settled, self._update_preview),
            (follower.layers_changed, self.catching_up.request),
            (follower.layer_removed, self._layer_removed),
            (panel.wipe.changed, self._turn_wipe),
            (self.previewer.planned, context.form.show_automatic),
            (self.previewer.shown, self.wipe.update),
            (self.previewer.failed, context.complain),
            *((box.changed, self._follow_ticks) for box in context.form.parts.values()),
        ]
        for signal, slot in links:
            signal.connect(slot)
        # Choosing the same entry again undoes what was done with the eyes.
        actions.part.native.activated.connect(lambda _: self._part_chosen())
        panel.hold.native.pressed.connect(lambda: self.wipe.hold(True))
        panel.hold.native.released.connect(lambda: self.wipe.hold(False))

    def show_results(self, sources: Sequence[Image]) -> None:
        """Put the results of a run in front of all else."""
        actions, viewer = self._context.actions, self._context.viewer
        actions.preview.value, self.previewer.has_solved = False, True
        was_grid, made = self.grid.is_on, self._context.results(sources[0])
        self.leave_grid()
        self._favour(actions.last_part if actions.last_part in made else next(iter(made)))
        for source in sources:
            visibility.show_only(viewer, source, self._context.results(source)[actions.part.value])
        visibility.uncover(viewer, sources, marks.RESULT)
        if was_grid:
            self.toggle_grid()
        self.wipe.update()

    def toggle_grid(self) -> None:
        """Show the sources and their parts side by side, or go back."""
        actions = self._context.actions
        if self.grid.is_on:
            self.grid.leave()
        elif sources := self._context.input.layers:
            actions.preview.value = self._panel.wipe.value = False
            self.grid.enter(sources)
        actions.grid.text = "Back" if self.grid.is_on else "Grid"
        self.enable()

    def leave_grid(self) -> None:
        """Go back to a single view."""
        if self.grid.is_on:
            self.toggle_grid()

    def enable(self) -> None:
        """Offer the grid if there is something to put in it."""
        has_parts = any(map(self._context.results, self._context.input.layers))
        self._context.actions.grid.enabled = self.grid.is_on or has_parts

    def close(self) -> None:
        """Take away what only the widget keeps up."""
        self.catching_up.is_due = False
        self.wipe.close()
        results.remove_layers(self._context.viewer, None, marks.PREVIEW)

    def _start_anew(self) -> None:
        """The form has forgotten what the automatic task chose, even if nothing else changed."""
        self.previewer.stop()
        self._context.actions.put_first(self._context.form.ticked)

    def _grid_changed(self) -> None:
        """napari has a grid button of its own. A wipe cannot be drawn over several cells."""
        if self._context.viewer.canvas.grid.enabled:
            self._panel.wipe.value = False
        self.catching_up.request()

    def _catch_up(self) -> None:
        if not self._context.viewer.canvas.grid.enabled:
            self.leave_grid()
        self._update_preview()
        self.wipe.update()

    def _update_preview(self) -> None:
        context, actions = self._context, self._context.actions
        previewed = self._previewed()
        show = actions.preview.value and actions.part.value != SOURCE
        settings = context.settings(parts=(actions.last_part,))
        self.previewer.request(context.leading(), settings, show, context.masked)
        if ended := previewed - self._previewed():
            self._show_for(ended)

    def _previewed(self) -> set[Layer]:
        viewer = self._context.viewer
        return {layer for layer in viewer.layers if marks.made_from(viewer, layer, marks.PREVIEW)}

    def _preview_toggled(self, is_on: bool) -> None:
        if is_on:
            self._favour(self._context.actions.last_part)
            self._part_chosen()
        else:
            self._update_preview()

    def _part_chosen(self) -> None:
        context = self._context
        self.leave_grid()
        self._update_preview()
        sources = [im for im in context.viewer.layers if marks.made_from(context.viewer, im)]
        self._show_for(sources)
        for layer in context.viewer.layers:
            if chosen := marks.left_behind(context.viewer, layer).get(context.actions.part.value):
                visibility.set_visible(layer, layer is chosen)

    def _show_for(self, sources: Iterable[Image]) -> None:
        """Show the chosen part of some sources, and say so if their results lack it."""
        context = self._context
        lacking = [im for im in sources if not self._show_chosen(im) and context.results(im)]
        if context.actions.part.value == MIXED:  # it is on its way
            lacking = [layer for layer in lacking if layer not in context.input.layers]
        if lacking and not context.actions.preview.value and not context.runner.lane.is_busy:
            part, names = context.actions.part.value, ", ".join(f"'{im.name}'" for im in lacking)
            context.actions.say(f"There is no {part} of {names} yet. Run makes it.", lacking)
            self._told_lack = context.actions.status.value
        elif context.actions.status.value == self._told_lack:
            context.actions.say("")

    def _show_chosen(self, source: Image) -> bool:
        """Show the source's layer of the chosen part, if it has one."""
        viewer, part = self._context.viewer, self._context.actions.part.value
        roles = marks.PREVIEW, marks.RESULT, marks.FORMING, marks.STACK
        by_role = (marks.own_layers(viewer, source, role).get(part) for role in roles)
        found = next(filter(None, by_role), None)
        if is_there := found is not None or part == SOURCE:
            visibility.show_only(viewer, source, found)
        return is_there

    def _favour(self, part: str) -> None:
        self._context.actions.part.value = part

    def _follow_ticks(self) -> None:
        """Run makes the part that is shown, so one that is unticked must not stay chosen."""
        form, before, self._ticked = self._context.form, self._ticked, self._context.form.ticked
        if form.ticked and self._context.actions.last_part in set(before) - set(form.ticked):
            self._favour(form.favourite)

    def _turn_wipe(self, is_on: bool) -> None:
        if is_on:
            self.leave_grid()
            self._context.viewer.canvas.grid.enabled = False
        self.wipe.turn(is_on)

    def _layer_removed(self, layer: Layer) -> None:
        if (mark := marks.mark_of(layer)) and mark.role == marks.PREVIEW:
            with self._context.actions.preview.changed.blocked():
                self._context.actions.preview.value = False
            self.previewer.stop()
