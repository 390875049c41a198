"""The panels that make up the settings: the task, its controls, and all that is set by hand."""

import weakref
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, PushButton
from psygnal import Signal

from napari_elastica.job.settings import Settings
from napari_elastica.parameters import METHODS, PRESETS, SCHEDULES, SHARED, WEIGHT_OF, Parameters
from napari_elastica.pipeline.plan import Plan
from napari_elastica.result import OUTPUTS
from napari_elastica.tasks import AUTOMATIC, TASKS
from napari_elastica.tuning.conversions import paper_weights
from napari_elastica.viewer.panels.advanced import ADVANCED
from napari_elastica.viewer.panels.mix import MixPanel
from napari_elastica.viewer.panels.number_inputs import Amount, Control, Field
from napari_elastica.viewer.panels.pieces import (
    Form,
    combo,
    explain,
    note,
    row,
    stack,
    write,
)
from napari_elastica.viewer.panels.task_list import TaskList
from napari_elastica.viewer.wording import (
    CONTROLS,
    PART_TIPS,
    PRESET_TIPS,
    as_listed,
    middle_of,
    parts_of_preset,
)

_SHADINGS = {
    "auto": "automatic",
    "additive": "additive",
    "multiplicative": "multiplicative",
    SHARED: "shared by all planes",
}


class SettingsPanels:
    """Forms that read and write one ``Settings``. A task sets them all at once."""

    changed = Signal()
    loaded = Signal()
    """All was set anew, by a task, by Reset or from a file."""
    refused = Signal(object)
    favoured = Signal(str)
    """The part to show, now that the task or the preset has changed."""
    wants_time = Signal(bool)
    """A task begins or ends the use of neighbouring frames."""

    def __init__(self, under_task: Form) -> None:
        self.chosen_task: str | None = AUTOMATIC
        """None while the settings are set by hand."""
        self._list = TaskList()
        self.task = self._list.box
        self.outcome, self.folded = note(), note()
        self.preset = combo(
            [("automatic", None), *((name, name) for name in PRESETS)],
            "The kind of image. Every preset is still adapted to the image.",
        )
        self.shading = combo(
            [(label, name) for name, label in _SHADINGS.items()],
            "Haze is additive. Vignetting and shadows are multiplicative. The tiles of a mosaic "
            "and the wells of a plate share one shading.",
        )
        self.method = combo(
            METHODS, "The paper's model, its ablations, or a model it is compared with."
        )
        self.schedule = combo(
            SCHEDULES, "'paper' runs the published constants for 1000 iterations."
        )
        self.controls = {
            name: (Control if c.doublings else Amount)(name, c.tooltip, c.doublings)
            for name, c in CONTROLS.items()
        }
        self.fields: dict[str, Field] = {name: Field(name, tip) for name, tip in ADVANCED.items()}
        self.stripes = CheckBox(
            text="Stripes",
            tooltip="Find stripes such as curtains or scan lines, and take them out.",
        )
        self.bleach = CheckBox(
            text="Bleaching",
            tooltip="Even out bleaching and flicker over a movie's frames, or else over the planes "
            "of a stack that fades with depth.",
        )
        self.options = {"stripes": ("Remove stripes", self.stripes)}
        """The tick boxes that a note may offer, with the text of its button."""
        self.mix = MixPanel()
        self.parts = {name: CheckBox(text=name, tooltip=PART_TIPS[name]) for name in OUTPUTS}
        self.keep = CheckBox(
            text="Keep the last result",
            tooltip="Add new layers beside the last ones, instead of replacing them.",
        )
        self.reset = PushButton(text="Reset", tooltip="Forget the task and every setting.")
        # A settings file may set what has no field here.
        self._unshown = Parameters()
        self._ticked_for_preset: str | None = None
        explain(self.preset, PRESET_TIPS)

        self._lay_out(under_task)

        self.fields |= self.controls
        self.start(AUTOMATIC)
        self.task.changed.connect(self._task_picked)
        # Picking the same task again undoes what was set by hand.
        self.task.native.activated.connect(partial(_restart, weakref.ref(self)))
        self.preset.changed.connect(self._preset_picked)
        options = self.stripes, self.bleach
        for box in (self.shading, self.method, self.schedule, *options, *self.parts.values()):
            box.changed.connect(self._announce)
        for one in self.fields.values():
            one.changed.connect(self._announce)
            one.refused.connect(self.refused)
        self.reset.clicked.connect(self._reset)

    def _lay_out(self, under_task: Form) -> None:
        self.plain, self.outputs, self.advanced = Form(), Form(), Form()
        self._rows = {name: Form(aligned=True) for name in self.controls}
        for name, own in self._rows.items():
            own.add(CONTROLS[name].label, self.controls[name].row)
        self._on_top, self._in_fold, choices = stack(), stack(), Form(aligned=True)
        self.plain.add("Task", self.task)
        options = row(self.stripes, self.bleach, self.reset)
        for widget in (self.outcome, under_task, self._on_top, options):
            self.plain.add(None, widget)
        self.plain.add(None, self.folded)
        choices.add("Preset", self.preset)
        choices.add("Shading", self.shading)
        self.by_hand = stack(choices, self._in_fold)
        boxes = list(self.parts.values())
        half = (len(boxes) + 1) // 2
        for first in range(half):
            self.outputs.add(None, row(*boxes[first::half]))
        self.outputs.add(None, self.keep)
        self.advanced.add("method", self.method)
        self.advanced.add("schedule", self.schedule)
        for name, one in self.fields.items():
            self.advanced.add(name, one.text)

    @property
    def ticked(self) -> tuple[str, ...]:
        """The parts that are ticked."""
        return tuple(name for name, box in self.parts.items() if box.value)

    @property
    def favourite(self) -> str:
        """Of the ticked parts, the one that serves the preset best."""
        served = parts_of_preset(self.preset.value)
        return next((name for name in (*served, *self.ticked) if name in self.ticked), served[0])

    @property
    def parameters(self) -> Parameters:
        """The parameters that the user has set."""
        values: dict[str, Any] = {name: one.value for name, one in self.fields.items()}
        return replace(self._unshown, schedule=self.schedule.value, **values)

    def settings(self, **more: Any) -> Settings:
        """What is set now."""
        values: dict[str, Any] = {
            "task": self.chosen_task,
            # The list shows the automatic task's guess, which holds for one layer only.
            "preset": None if self.chosen_task == AUTOMATIC else self.preset.value,
            "method": self.method.value,
            "shading": self.shading.value,
            "parts": self.ticked,
            "mix": self.mix.value,
            "stripes": self.stripes.value,
            "bleach": self.bleach.value,
        }
        return Settings(self.parameters, **values | more)

    def start(self, task: str) -> None:
        """Set all for a task. Stripes and frames stay as they are, unless a task turned them on."""
        old, new = Settings.of(self.chosen_task), Settings.of(task, bleach=self.bleach.value)
        self.load(replace(new, stripes=new.stripes or (self.stripes.value and not old.stripes)))
        if old.time or new.time:
            self.wants_time.emit(new.time)

    def load(self, settings: Settings) -> None:
        """Show these settings, under the task that they belong to."""
        task = settings.nearest_task()
        with self.changed.blocked():
            with self.preset.changed.blocked():
                self.preset.value = settings.preset
            self.method.value, self.shading.value = settings.method, settings.shading
            self.stripes.value, self.mix.value = settings.stripes, settings.mix
            self.bleach.value = settings.bleach
            self._show_parameters(settings.parameters)
            for name, box in self.parts.items():
                box.value = name in settings.parts
            self._ticked_for_preset = None
            self._show_task(task)
        self.loaded.emit()
        self._announce()
        first = TASKS[task].parts[0] if task else None
        self.favoured.emit(first if first in self.ticked else self.favourite)

    def set_values(self, values: Mapping[str, Any]) -> None:
        """Set some parameters. None makes one automatic."""
        merged = self.parameters.changes() | dict(values)
        parameters = Parameters(**{k: value for k, value in merged.items() if value is not None})
        if parameters != self.parameters:
            with self.changed.blocked():
                self._show_parameters(parameters)
            self._announce()

    def show_automatic(self, plan: Plan | None) -> None:
        """Show what a plan of one channel has chosen for all that is left open."""
        values = plan.parameters.changes() | paper_weights(plan.parameters) if plan else {}
        for name, one in self.fields.items():
            if one.value is None:
                one.show_automatic(values.get(name))
        for name, control in self.controls.items():
            if plan and control.value is None:
                control.centre(middle_of(name, plan))
        found = f": {plan.shading}" if plan and plan.settings.shading == "auto" else ""
        self.shading.native.setItemText(0, f"automatic{found}")
        guesses = [note for note in plan.notes if note.kind == "task"] if plan else []
        if plan and guesses and self.chosen_task == AUTOMATIC:
            with self.preset.changed.blocked():
                self.preset.value = plan.preset
            self._list.show_guess(TASKS["split"].title if plan.preset else "flatten and denoise")
            self.outcome.value = guesses[0]

    def _show_parameters(self, parameters: Parameters) -> None:
        self._unshown, self.schedule.value = parameters, parameters.schedule
        for name, one in self.fields.items():
            one.value = getattr(parameters, name)

    def _show_task(self, task: str | None) -> None:
        """Name a task, and bring its controls to the first screen."""
        self.chosen_task = task
        self._list.show(task)
        self.outcome.value = TASKS[task].outcome if task else PRESET_TIPS[self.preset.value]
        if task:  # the list Preset must not move under the mouse
            self._place_controls(TASKS[task].controls)

    def _place_controls(self, first: tuple[str, ...]) -> None:
        self._first = first
        for name, own in self._rows.items():
            layout: Any = (self._on_top if name in first else self._in_fold).layout()
            layout.removeWidget(own)
            layout.addWidget(own)
            own.show()
        self._on_top.setVisible(bool(first))

    def _task_picked(self) -> None:
        if task := self._list.picked:
            self.start(task)

    def _reset(self) -> None:
        self.keep.value = False
        self.load(Settings.of(AUTOMATIC))

    def _preset_picked(self) -> None:
        """No task holds any more. Its part is ticked, in place of one that was for the last."""
        self._show_task(None)
        part, last = parts_of_preset(self.preset.value)[0], self._ticked_for_preset
        self._ticked_for_preset = part if part == last or part not in self.ticked else None
        self.parts[part].value = True
        self.favoured.emit(part)
        if last not in (None, part):
            self.parts[str(last)].value = False
        self._announce()

    def _announce(self) -> None:
        for control, weight in WEIGHT_OF.items():
            self.controls[control].row.enabled = self.fields[weight].value is None
        write(self.folded, self._describe_folded())
        self.changed.emit()

    def _describe_folded(self) -> str:
        """Name what differs from the task and is not on the first screen."""
        usual = Settings.of(self.chosen_task or AUTOMATIC)
        given = usual.parameters.changes()
        values = {
            name: value
            for name, value in self.parameters.changes().items()
            if name not in self._first and given.get(name) != value and name != "schedule"
        }
        items = [
            *[f"Shading {_SHADINGS[self.shading.value]}"] * (self.shading.value != usual.shading),
            *[f"method {self.method.value}"] * (self.method.value != usual.method),
            *["the paper's schedule"] * (self.schedule.value != "fast"),
            *[as_listed(values)] * bool(values),
        ]
        return f"Also set: {', '.join(items)}." if items else ""


def _restart(reference: weakref.ref[SettingsPanels], _: int) -> None:
    if (panels := reference()) is not None and panels.chosen_task:
        panels.start(panels.chosen_task)
