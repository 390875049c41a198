"""The files that an image is read from: guard them, and do not read on when they are gone."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import zarr

from napari_elastica.files.formats import list_images
from napari_elastica.files.image import ImageFile
from napari_elastica.storage.guard import Guard
from napari_elastica.storage.references import StorePath
from napari_elastica.storage.stamps import Stamps
from napari_elastica.storage.stores import CarefulStore


class SourceGuard(Guard):
    """A guard for some images, and for the other files of their data sets."""

    def __init__(self, sources: Iterable[Path], digests: Iterable[str] = ()) -> None:
        super().__init__(digests)
        self._unlisted = set(sources)
        self.protect(self._unlisted, close_folders=True)

    def check(self, target: Path) -> None:
        """Refuse a target that would overwrite or damage any of them."""
        super().check(target)
        if self._unlisted and os.path.isfile(target):  # listing is slow, and members exist
            self.protect(_members(self._unlisted))
            self._unlisted = set()
            super().check(target)


def read_carefully(image: ImageFile) -> ImageFile:
    """An image whose zarr store raises an error while it is gone, where zarr would give zeros."""
    data = image.data
    if not isinstance(data, zarr.Array) or not isinstance(data.store, zarr.storage.LocalStore):
        return image
    store = CarefulStore(data.store.root / data.path, read_only=True)
    careful = zarr.open_array(store, mode="r", zarr_format=data.metadata.zarr_format)
    return replace(image, data=careful)


def stamp_sources(files: Iterable[Path], close: bool = False) -> Stamps:
    """Stamps of the ``files_behind`` an array, but for any log that its reader writes.

    A plain file that is gone already is left out: reading it fails, or a memory map still holds it.
    """
    there = (file for file in files if isinstance(file, StorePath) or os.path.isfile(file))
    return Stamps((file for file in there if file.suffix.lower() not in (".log", ".txt")), close)


def _members(sources: set[Path]) -> set[Path]:
    members: set[Path] = set()
    for source in sources:
        if source.resolve() not in members:
            with suppress(ValueError):  # it is gone, or is of a kind that only napari reads
                members.update(file for one in list_images(source).scenes for file in one.files)
    return members
