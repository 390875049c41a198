"""Notes and warnings: sentences that also tell a program what they are about."""

from collections.abc import Sequence
from typing import NamedTuple

from napari_elastica.numbers import plain

# The kinds of warning that come from looking at a result.
LEAK, UNEVEN, LOST_DETAIL = "objects in smooth", "uneven background", "lost detail"
CHECKS = frozenset({LEAK, UNEVEN, LOST_DETAIL})
NOTHING_REMOVED = "nothing removed"
"""The kind of note that explains why a result looks like its image."""
# The kind of warning that comes up while parameters are chosen.
DOUBT = "doubt"
LENGTH = "{} pixels"
"""Stands for a length in a template, which is then also given in µm where those are known."""


class Remedy(NamedTuple):
    """What to try: another value of a parameter, an option, or another task."""

    parameter: str | None = None
    is_larger: bool = False
    """Whether that parameter should be raised, or lowered."""
    option: str | None = None
    """An option to turn on, such as "stripes"."""
    task: str | None = None
    """A task to use instead, or if no value of the parameter helps."""


class Note(str):
    """A sentence about a result."""

    kind = ""
    """What it is about, such as "noise" or "uneven background"."""
    channel: int | None = None
    """The channel that it holds for, or None if it holds for all."""
    remedy: Remedy | None = None
    template = ""
    """The sentence with {} for each of its ``numbers``, by which a batch sums up like notes."""
    numbers: tuple[str, ...] = ()
    in_widget = ""
    """The sentence without the names of arguments and flags, if it has any."""

    def of_channel(self, channel: int) -> "Note":
        """The same note, with the channel that it holds for."""
        prefix = f"Channel {channel}: "
        named = Note(prefix + self)
        vars(named).update(vars(self), channel=channel, template=prefix + self.template)
        named.in_widget = self.in_widget and prefix + self.in_widget
        return named

    def with_micrometres(self, pixel_size: Sequence[float] | None) -> "Note":
        """The same note with its lengths in µm too, if the pixel's size along each axis is known.

        Examples
        --------
        >>> note("spots", f"{{}} spots of {LENGTH}.", "3", "8").with_micrometres([0.5, 0.1])
        '3 spots of 8 pixels (0.8 µm).'
        """
        if not pixel_size or self.in_widget:
            return self
        numbers: list[str] = []
        for number, rest in zip(self.numbers, self.template.split("{}")[1:], strict=False):
            numbers.append(number)
            if f"{{}}{rest}".startswith(LENGTH):
                numbers.append(plain(float(number) * min(pixel_size), 2))
        template = self.template.replace(LENGTH, f"{LENGTH} ({{}} µm)")
        made = note(self.kind, template, *numbers, remedy=self.remedy)
        made.channel = self.channel
        return made


Notes = tuple[Note, ...]


def note(
    kind: str, template: str, *numbers: str, remedy: Remedy | None = None, in_widget: str = ""
) -> Note:
    """Make a note. The numbers take the place of each {}, in ``in_widget`` too.

    Examples
    --------
    >>> found = note("noise", "The noise level is {}.", "3.5")
    >>> found, found.kind
    ('The noise level is 3.5.', 'noise')
    """
    made = Note(template.format(*numbers))
    made.kind, made.template, made.numbers, made.remedy = kind, template, numbers, remedy
    made.in_widget = in_widget.format(*numbers)
    return made


def by_channel(of_channels: Sequence[Notes]) -> Notes:
    """Merge the notes of all channels. A note that does not hold for all names its channel."""
    named = (
        sentence if all(sentence in other for other in of_channels) else sentence.of_channel(number)
        for number, notes in enumerate(of_channels)
        for sentence in notes
    )
    return tuple(dict.fromkeys(named))
