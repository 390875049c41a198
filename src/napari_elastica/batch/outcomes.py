"""What became of each image, and the summary of a batch."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from napari_elastica.files.contents import listed


class Outcome(NamedTuple):
    """What became of an image, or of a file that gave none."""

    path: Path
    status: Literal["done", "skipped", "failed", "unread"]
    cause: str = ""
    """Why it failed, or the kind of file that is not read."""
    scene: str = ""
    notes: tuple[str, ...] = ()
    kept: frozenset[str] = frozenset()
    """The other versions of this package whose outputs were left in place."""

    @property
    def name(self) -> str:
        """The file, and the image in it."""
        return f"{self.path} [{self.scene}]" if self.scene else str(self.path)


def tally(outcomes: Sequence[Outcome]) -> str:
    """How many images were done, were skipped and failed."""
    counts = Counter(outcome.status for outcome in outcomes)
    return f"{counts['done']} done, {counts['skipped']} skipped, {counts['failed']} failed"


def remarks(outcomes: Sequence[Outcome]) -> list[str]:
    """All that a user must hear besides the tally and the failures, a line each."""
    lines = [f"{outcome.name}: {note}" for outcome in outcomes for note in outcome.notes]
    if kept := [outcome.kept for outcome in outcomes if outcome.kept]:
        lines.append(
            f"kept the outputs of {len(kept)} image{'s' * (len(kept) > 1)} from an older version "
            f"({listed(sorted(frozenset().union(*kept)))}), whose results differ from this one's; "
            "--overwrite makes them again"
        )
    if unread := Counter(outcome.cause for outcome in outcomes if outcome.status == "unread"):
        lines.append(f"not read: {', '.join(f'{n} {kind}' for kind, n in unread.most_common())}")
    return lines
