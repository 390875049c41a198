"""The sentences under Run: warnings and offers with their buttons, and then the notes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from magicgui.widgets import PushButton
from psygnal import Signal
from qtpy.QtWidgets import QFrame, QVBoxLayout, QWidget

from napari_elastica.viewer.panels.bleaching import BleachingPlot
from napari_elastica.viewer.panels.pieces import as_link, note, write

# Both stand out on the dark theme and on the light one.
_WARNING_COLOUR, _OFFER_COLOUR = "#e8890c", "#3b8eea"
# More notes than these would push the sections off a laptop's screen.
_FIRST_NOTES = 3


class Message(NamedTuple):
    """A sentence, and a button that acts on it."""

    text: str
    button: str = ""
    action: Callable[[], object] | None = None
    is_warning: bool = True


class _Box(QFrame):
    """One message, beside a coloured bar."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("message")
        self.text, self.button = note(), PushButton()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(9, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.text.native)
        layout.addWidget(self.button.native)

    def fill(self, message: Message, is_enabled: bool) -> None:
        colour = _WARNING_COLOUR if message.is_warning else _OFFER_COLOUR
        if colour not in self.styleSheet():
            self.setStyleSheet(f"QFrame#message {{ border-left: 3px solid {colour}; }}")
        self.text.value, self.button.text = message.text, message.button
        self.button.enabled = is_enabled
        self.button.native.setVisible(bool(message.button))


class MessagesPanel:
    """Takes no room while there is nothing to say."""

    pressed = Signal(object)
    """The action of a message whose button was pressed."""

    def __init__(self) -> None:
        self.messages: Sequence[Message] = ()
        self.notes: Sequence[str] = ()
        self.form, self._boxes = QWidget(), list[_Box]()
        self._notes, self._is_open = note(), False
        self.more = PushButton(tooltip="Show all that was chosen and why, or only the start.")
        as_link(self.more.native)
        self._layout = QVBoxLayout(self.form)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(4)
        self.bleaching = BleachingPlot()
        self._layout.addWidget(self.bleaching)
        self._layout.addWidget(self._notes.native)
        self._layout.addWidget(self.more.native)
        self.more.clicked.connect(self._toggle)
        self.show((), (), True)

    @property
    def text(self) -> str:
        """The text of all messages."""
        return "\n".join([*(message.text for message in self.messages), *self.notes])

    @property
    def buttons(self) -> dict[str, PushButton]:
        """The buttons on screen, by their text."""
        shown = zip(self.messages, self._boxes, strict=False)
        return {message.button: box.button for message, box in shown if message.button}

    def show(self, messages: Sequence[Message], notes: Sequence[str], is_enabled: bool) -> None:
        """Replace all that is shown."""
        self.messages, self.notes = messages, notes
        while len(self._boxes) < len(messages):
            box = _Box()
            box.button.clicked.connect(self._press_for(len(self._boxes)))
            self._layout.insertWidget(len(self._boxes), box)
            self._boxes.append(box)
        for number, box in enumerate(self._boxes):
            box.setVisible(number < len(messages))
            if number < len(messages):
                box.fill(messages[number], is_enabled)
        self._write_notes()
        self.form.setVisible(bool(messages or notes))

    def _press_for(self, number: int) -> Callable[[], None]:
        return lambda: self.pressed.emit(self.messages[number].action)

    def _toggle(self) -> None:
        self._is_open = not self._is_open
        self._write_notes()

    def _write_notes(self) -> None:
        room = max(_FIRST_NOTES - len(self.messages), 1)
        hidden = len(self.notes[room:])
        write(self._notes, " ".join(self.notes[: None if self._is_open else room]))
        more = f"{hidden} more note{'s' * (hidden > 1)}"
        self.more.text = "Fewer notes" if self._is_open else more
        self.more.native.setVisible(hidden > 0)
