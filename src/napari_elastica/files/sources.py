"""A guard that also knows which other files belong to a source's data set."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from napari_elastica.files.formats import list_images
from napari_elastica.storage.guard import Guard


class SourceGuard(Guard):
    """A guard for some images, and for the other files of their data sets."""

    def __init__(self, sources: Iterable[Path], digests: Iterable[str] = ()) -> None:
        super().__init__(digests)
        self._unlisted = set(sources)
        self.protect(self._unlisted, close_folders=True)

    def check(self, target: Path) -> None:
        """Refuse a target that would harm them."""
        super().check(target)
        if self._unlisted and os.path.isfile(target):  # listing is slow, and members exist
            self.protect(_members(self._unlisted))
            self._unlisted = set()
            super().check(target)


def _members(sources: set[Path]) -> set[Path]:
    members: set[Path] = set()
    for source in sources:
        if source.resolve() not in members:
            with suppress(ValueError):  # it is gone, or is of a kind that only napari reads
                members.update(file for one in list_images(source).scenes for file in one.files)
    return members
