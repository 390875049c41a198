"""The outcome of each image, and the summary of a batch."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Literal, NamedTuple

from napari_elastica.files.contents import listed
from napari_elastica.notes import Notes


class Outcome(NamedTuple):
    """The outcome of an image, or of a file from which no image was read."""

    path: Path
    status: Literal["done", "skipped", "failed", "unread"]
    cause: str = ""
    """Why it failed, or the kind of file that is not read."""
    scene: str = ""
    notes: tuple[str, ...] = ()
    kept: frozenset[str] = frozenset()
    """The other versions of this package whose outputs were left in place."""
    choices: Notes = ()
    """The result's notes: what was chosen, and on what evidence."""
    warnings: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """The file, and the image in it."""
        return f"{self.path} [{self.scene}]" if self.scene else str(self.path)


def tally(outcomes: Sequence[Outcome]) -> str:
    """How many images were done, were skipped and failed."""
    counts = Counter(outcome.status for outcome in outcomes)
    return f"{counts['done']} done, {counts['skipped']} skipped, {counts['failed']} failed"


def remarks(outcomes: Sequence[Outcome]) -> list[str]:
    """The lines of the summary, other than the counts and the failures."""
    lines = [f"{outcome.name}: {note}" for outcome in outcomes for note in outcome.notes]
    if kept := [outcome.kept for outcome in outcomes if outcome.kept]:
        lines.append(
            f"kept the outputs of {len(kept)} image{'s' * (len(kept) > 1)} from an older version "
            f"({listed(sorted(frozenset().union(*kept)))}), whose results differ from this one's; "
            "--overwrite makes them again"
        )
    if unread := Counter(outcome.cause for outcome in outcomes if outcome.status == "unread"):
        lines.append(f"not read: {', '.join(f'{n} {kind}' for kind, n in unread.most_common())}")
    lines += _choices([outcome.choices for outcome in outcomes if outcome.choices])
    if doubtful := [outcome for outcome in outcomes if outcome.warnings]:
        lines.append(f"look at {'these images' if len(doubtful) > 1 else 'this image'}:")
        lines += [f"  {one.name}: {' '.join(one.warnings)}" for one in doubtful]
    return lines


def _choices(of_images: Sequence[Notes]) -> list[str]:
    """The notes of all images. Those that differ only in their numbers make one line."""
    if len(of_images) == 1:
        return list(of_images[0])
    kinds: dict[str, list[tuple[str, ...]]] = {}
    for note in chain.from_iterable(of_images):
        kinds.setdefault(note.template, []).append(note.numbers)
    lines = []
    for template, numbers in kinds.items():
        ends = (
            (min(column, key=float), max(column, key=float))
            for column in zip(*numbers, strict=True)
        )
        ranges = [low if low == high else f"({low} to {high})" for low, high in ends]
        lines.append(f"{len(numbers)} of {len(of_images)} images: {template.format(*ranges)}")
    return lines
