"""The panel that runs, chooses what is shown, and says what is going on."""

from collections.abc import Sequence

from magicgui.widgets import CheckBox, ProgressBar, PushButton
from napari.layers import Layer

from napari_elastica.result import OUTPUTS
from napari_elastica.viewer.panels.pieces import Form, combo, explain, note, row, set_choices, write
from napari_elastica.viewer.wording import PART_HINTS, PART_TIPS, duration

SOURCE = "source"
_SHOW_TIPS = {SOURCE: "The image as it is.", **{part: PART_TIPS[part] for part in OUTPUTS}}


class RunPanel:
    """Show, Preview, Run and Cancel, and what came of it."""

    def __init__(self) -> None:
        self.part = combo(list(_SHOW_TIPS), "")
        self.part.value = self.last_part = OUTPUTS[0]
        """The part that is chosen, or was before the source."""
        self.preview = CheckBox(
            text="Preview", tooltip="Show this part of what is on screen while you adjust."
        )
        self.run = PushButton(
            text="Run", tooltip="Decompose the selected layers, and add the parts."
        )
        self.cancel = PushButton(text="Cancel", enabled=False, tooltip="Stop, and change nothing.")
        self.grid = PushButton(
            text="Grid",
            enabled=False,
            tooltip="Show the source and its parts side by side, or go back.",
        )
        self.progress = ProgressBar(visible=False)
        self.activity, self.status = note(), note()
        self._doing = ""
        self._subjects: set[object] = set()
        self.form = Form()
        self.form.add("Show", row(self.part, self.preview))
        self.form.add(None, row(self.run, self.cancel, self.grid))
        for widget in (self.progress, self.activity, self.status):
            self.form.add(None, widget)
        self.progress.native.hide()
        self.put_first(())
        self.say("")
        self.part.changed.connect(self._note_part)
        self._note_part()

    def put_first(self, parts: Sequence[str]) -> None:
        """Order the list Show so that the parts which are made come first."""
        names = dict.fromkeys([SOURCE, *parts, *OUTPUTS])
        labels = [f"{one}: {PART_HINTS[one]}" if one in PART_HINTS else one for one in names]
        set_choices(self.part, list(zip(labels, names, strict=True)), self.part.value)
        explain(self.part, _SHOW_TIPS)

    def say(self, text: str, about: Sequence[Layer] = ()) -> None:
        """Write the status line. If it is about some layers, it goes with the last of them."""
        write(self.status, text)
        self._subjects = {layer.unique_id for layer in about}

    def forget(self, layer: Layer) -> None:
        """Handle the removal of a layer."""
        if self._subjects == {layer.unique_id}:
            self.say("")
        self._subjects.discard(layer.unique_id)

    def show_activity(self, text: str) -> None:
        """Say what goes on besides a run."""
        write(self.activity, text)

    def show_job(self, doing: str) -> None:
        """Show that a job is under way, or with no word that none is."""
        if doing != self._doing:
            self._doing = doing
            if doing:
                self.show_progress(0, None)
            self.progress.native.setVisible(bool(doing))

    def show_progress(self, share: float, seconds_left: float | None) -> None:
        """Move the bar. magicgui's own setter would run the event loop."""
        self.progress.native.setValue(round(share * self.progress.native.maximum()))
        left = "" if seconds_left is None else f" about {duration(seconds_left)} left"
        self.say(f"{self._doing}…{left}")

    def _note_part(self) -> None:
        chosen = self.part.value
        self.last_part = self.last_part if chosen == SOURCE else chosen
        self.part.tooltip = f"{chosen}: {_SHOW_TIPS[chosen]}\nThis is shown for all sources."
