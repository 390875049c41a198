"""napari's notifications, for messages that hold the names of layers and files."""

import re

from napari.utils import notifications

_WORD_JOINER = "\u2060"


def as_text(message: str) -> str:
    """A message that Qt does not take for HTML, and that looks the same.

    napari's labels guess the format from the text. Escaping would show where they guess plain
    text, or cut a line short. An invisible character ends every tag and entity instead.
    """
    return re.sub(r"<|&(?=#?\w+;)", rf"\g<0>{_WORD_JOINER}", message)


def show_error(message: str) -> None:
    """Tell the user of a failure."""
    notifications.show_error(as_text(f"Elastica: {message}"))


def show_warning(message: str) -> None:
    """Tell the user of something that they may not expect."""
    notifications.show_warning(as_text(message))
