"""The outcome of each image, and the summary of a batch."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Literal, NamedTuple

from napari_elastica.files.contents import listed
from napari_elastica.notes import Notes
from napari_elastica.tasks import TASKS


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
    chosen_kind: str = ""
    """The kind of shading, if the image was unevenly lit and chose for itself."""
    correction: str = ""
    """If the folder was given one correction: the file of a shared shading, or the kind."""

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
            f"kept the outputs of {_images(len(kept))} from an older version "
            f"({listed(sorted(frozenset().union(*kept)))}), whose results differ from this one's; "
            "--overwrite makes them again"
        )
    if unread := Counter(outcome.cause for outcome in outcomes if outcome.status == "unread"):
        lines.append(f"not read: {', '.join(f'{n} {kind}' for kind, n in unread.most_common())}")
    lines += _shading(outcomes)
    lines += _choices([outcome.choices for outcome in outcomes if outcome.choices])
    if doubtful := [outcome for outcome in outcomes if outcome.warnings]:
        lines.append(f"look at {'these images' if len(doubtful) > 1 else 'this image'}:")
        lines += [f"  {one.name}: {' '.join(one.warnings)}" for one in doubtful]
    return lines


def _shading(outcomes: Sequence[Outcome]) -> list[str]:
    """A line on the correction that the folder got, or a warning if its kinds were mixed."""
    kinds = Counter(outcome.chosen_kind for outcome in outcomes)
    if kinds["additive"] and kinds["multiplicative"]:
        return [
            f"warning: the shading was divided out of {_images(kinds['multiplicative'])} and "
            f"subtracted from {kinds['additive']}, so their brightness cannot be compared; the "
            f"task measure ({TASKS['measure'].title}) gives a folder one correction"
        ]
    files = Counter(outcome.correction for outcome in outcomes if outcome.correction)
    own = [
        f"each of {_images(count)} had its own {done}"
        if count > 1
        else f"1 image had its own {done}"
        for kind, done in (("additive", "subtracted"), ("multiplicative", "divided out"))
        if (count := files.pop(kind, 0))
    ]
    shared = [f"{_images(n)} got the shared one in {file}" for file, n in files.items()]
    if shared:
        return [f"shading: {'; '.join(shared + own)}"]
    return [f"shading: no shared one was found, so {words}" for words in own]


def _images(count: int) -> str:
    return f"{count} image{'s' * (count > 1)}"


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
