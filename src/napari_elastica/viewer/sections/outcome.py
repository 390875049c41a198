"""Say what came of a run or a preview, whether it still holds, and what to do about it."""

import weakref
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from napari_elastica.job.machine import count_workers
from napari_elastica.notes import NOTHING_REMOVED, UNEVEN, Note, Notes, Remedy
from napari_elastica.parameters import Parameters
from napari_elastica.pipeline.checking import checked_indices
from napari_elastica.pipeline.plan import Plan
from napari_elastica.remedies import find_cure
from napari_elastica.tasks import TASKS
from napari_elastica.viewer.decomposition.axes import Axes
from napari_elastica.viewer.decomposition.solved import Solved
from napari_elastica.viewer.decomposition.source import Source, axis_name
from napari_elastica.viewer.layers.names import short_name
from napari_elastica.viewer.panels.messages import Message, MessagesPanel
from napari_elastica.viewer.panels.scopes import MOVIE, THIS_VOLUME
from napari_elastica.viewer.sections.carrying import ImageValues
from napari_elastica.viewer.sections.context import Context
from napari_elastica.viewer.window.events import Soon
from napari_elastica.viewer.wording import ONE_WELL, WHY_EMPTY, as_listed, for_widget, label_of
from napari_elastica.viewer.workers.preview import Previewer

_MAX_WARNINGS = 3

Found = list[tuple[Source, Solved]]


class Outcome:
    """Fills the messages for the selected layers, and acts on their buttons."""

    def __init__(
        self,
        context: Context,
        panel: MessagesPanel,
        previewer: Previewer,
        run: Callable[[], None],
        ask_for_folder: Callable[[], None],
    ) -> None:
        self._ask_for_folder = ask_for_folder
        self._context, self._panel, self._previewer, self._run = context, panel, previewer, run
        self._values = ImageValues(context)
        self._planned: Notes = ()
        """The notes on the shown layer, which are known before it is solved."""
        self._incurable: tuple[weakref.ref[Plan], str] | None = None
        """The last result and kind of warning for which no value was found."""
        self.updating = Soon(context.owner, self._update)
        panel.pressed.connect(context.attempt)
        previewer.planned.connect(self._note_plan)
        signals: list[Any] = [
            *(context.form.changed, context.input.changed, context.follower.layers_changed),
            *(context.runner.state_changed, context.work_changed, context.actions.preview.changed),
            *(previewer.shown, context.edits.changed),
        ]
        for signal in signals:
            signal.connect(self.updating.request)

    def _note_plan(self, plan: Plan | None) -> None:
        is_page = plan is not None and plan.parameters.stroke_width  # its lines look like stripes
        self._planned = plan.notes if plan and not is_page else ()
        self.updating.request()

    def _update(self) -> None:
        context = self._context
        if context.actions.preview.value:
            found, stale = self._previewer.found, []
        else:
            runs = (context.runs.get(source.layer) for source in context.leading())
            found, stale = [(run.source, run.solved) for run in runs if run], self._staleness()
        messages = [
            *([] if stale else self._nothing_removed(found)),
            *self._values.messages(),
            *stale,
            *([] if stale else self._warnings(found)),
            *self._empty_parts(found),
            *self._offers(),
        ]
        notes = [
            for_widget(note.with_micrometres(found[0][0].pixel_size))
            for note in (found[0][1].notes if found and not stale else ())
            # The others are shown elsewhere.
            if not note.remedy and note.kind not in ("task", "caution", NOTHING_REMOVED)
        ]
        if notes and len(context.input.sources) > 1:
            notes[0] = f"{self._name(found[0][0])}: {notes[0]}"
        plans = {self._name(source): solved.plan for source, solved in found if not stale}
        self._panel.bleaching.show_plans(plans)
        self._panel.show(messages, notes, not context.runner.lane.is_busy)

    def _name(self, source: Source) -> str:
        return short_name(self._context.viewer, source.layer)

    def _staleness(self) -> list[Message]:
        context, changed = self._context, list[str]()
        settings = replace(context.settings(), preset=context.form.preset.value)  # with any guess
        for source in context.input.sources:
            if run := context.runs.get(source.layer):
                masked = context.masked(source)
                changed += run.changes(masked, settings, context.edits, context.is_mixing)
        if not changed or context.runner.is_solving:
            return []
        text = f"The result is out of date. Changed since: {', '.join(dict.fromkeys(changed))}."
        return [Message(text)]

    def _nothing_removed(self, found: Found) -> Iterator[Message]:
        for source, solved in found:
            name = f"{self._name(source)}: " * (len(found) > 1)
            is_uneven = any(warning.kind == UNEVEN for warning in solved.warnings)
            for note in solved.notes:
                if note.kind == NOTHING_REMOVED and not is_uneven:
                    yield Message(name + note, is_warning=False)

    def _warnings(self, found: Found) -> list[Message]:
        messages: dict[str, Message] = {}
        for source, solved in found:
            name = f"{self._name(source)}: " * (len(found) > 1)
            for warning in solved.warnings:
                text = name * (warning.kind != "not for measuring") + for_widget(warning)
                messages[text] = Message(text, *self._button(source, solved, warning))
        shown, more = list(messages.values())[:_MAX_WARNINGS], len(messages) - _MAX_WARNINGS
        return shown + [Message(f"{more} more: select one layer to see its own.")] * (more > 0)

    def _button(self, source: Source, solved: Solved, warning: Note) -> tuple[str, Any]:
        """Offer to search for a value. If there is none, offer the other task."""
        remedy, tried = warning.remedy or Remedy(), self._incurable
        if remedy.parameter and not (
            tried and tried[0]() is solved.plan and tried[1] == warning.kind
        ):
            text = f"{'Raise' if remedy.is_larger else 'Lower'} {label_of(remedy.parameter)} for me"
            return text, partial(self._cure, source, solved, warning, label_of(remedy.parameter))
        return self._switch_to(remedy.task) if remedy.task else ("", None)

    def _switch_to(self, task: str) -> tuple[str, Callable[[], None]]:
        act = partial(self._then_run, partial(self._context.form.start, task))
        return f"{TASKS[task].title.capitalize()} instead", act

    def _cure(self, source: Source, solved: Solved, warning: Note, label: str) -> None:
        context, plan = self._context, solved.plan
        is_whole = solved.index == plan.layout.index({})
        planes = checked_indices(plan.layout) if is_whole else [solved.index]
        planes = planes if warning.channel is None else [planes[warning.channel]]

        def work(report: Callable[[float], object]) -> Parameters | None:
            replan, workers = partial(context.planner.plan, source), count_workers(None)
            return find_cure(warning, plan, replan, source.data, planes, workers, report)

        def take(parameters: Parameters | None) -> None:
            if parameters is None:
                self._incurable = weakref.ref(plan), warning.kind
                text = f"No {label} ends this warning without bringing another."
                context.actions.say(f"{text} Nothing was changed.", [source.layer])
            elif source.layer in context.viewer.layers:
                before, after = plan.settings.parameters.changes(), parameters.changes()
                is_new = after.items() - before.items()  # such a value suits this layer alone
                if is_new or source.layer not in context.input.layers:
                    context.input.layer_chosen(source.layer)
                self._then_run(partial(context.form.set_values, dict.fromkeys(before) | after))
                if context.actions.preview.value:
                    context.actions.say(f"Now set: {as_listed(after) or 'nothing'}.")

        context.runner.write("Trying values", work, take)

    def _then_run(self, change: Callable[[], object]) -> None:
        """Make a change, and bring a result up to date. A preview does that by itself."""
        context = self._context
        change()
        if not context.actions.preview.value and context.runs.keys() & set(context.input.layers):
            self._run()

    def _empty_parts(self, found: Found) -> Iterator[Message]:
        for part in dict.fromkeys(part for _, solved in found for part in solved.empty):
            names = [self._name(source) for source, solved in found if part in solved.empty]
            which = "" if len(names) == len(found) else f" for {', '.join(names)}"
            why = f": {WHY_EMPTY[part]}" if part in WHY_EMPTY else ""
            yield Message(f"The part {part} is empty{which}{why}.", is_warning=False)

    def _offers(self) -> Iterator[Message]:
        form, panel = self._context.form, self._context.input
        if panel.needs_folder:
            yield Message(ONE_WELL, "Run folder…", self._ask_for_folder, is_warning=False)
        for note in self._planned:
            if note.remedy and note.remedy.task:
                yield Message(for_widget(note), *self._switch_to(note.remedy.task), False)
            elif note.remedy and note.remedy.option == "volume":
                if THIS_VOLUME in panel.scope.choices:
                    act = partial(self._then_run, partial(panel.ask_for, True, panel.time))
                    yield Message(for_widget(note), "Solve in 3-D", act, is_warning=False)
            elif note.remedy and note.remedy.option:
                label, box = form.options[note.remedy.option]
                if not box.value:
                    act = partial(self._then_run, partial(setattr, box, "value", True))
                    yield Message(for_widget(note), label, act, is_warning=False)
        if (source := panel.source) and MOVIE in panel.scope.choices and not panel.time:
            axis = Axes.of(source.layer).letters.find("T")
            denoises = not set(form.ticked) <= {"corrected", "foreground", "smooth", "stripes"}
            if axis in source.layout.outer_axes and source.layout.shape[axis] > 1 and denoises:
                text = f"Axis {axis_name(source.layer, axis)} is time. Frames can help each other."
                act = partial(self._then_run, partial(panel.use_time, True))
                yield Message(text, "Use neighbouring frames", act, is_warning=False)
