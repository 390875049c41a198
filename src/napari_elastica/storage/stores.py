"""A zarr store on a drive that may drop out, or whose files may be locked for a moment."""

import asyncio
import os
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import Any

from zarr.core.buffer import Buffer
from zarr.storage import LocalStore

from napari_elastica.storage import locks

ZARR_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zattrs")


def is_store(folder: Path) -> bool:
    """Whether a folder holds zarr's metadata."""
    return any(os.path.exists(folder / name) for name in ZARR_METADATA)


def vanished(source: Path) -> OSError:
    """The error for a source that is no longer there."""
    return OSError(f"{source} vanished or became unreadable while it was in use")


class CarefulStore(LocalStore):
    """Tells a chunk that was never written from a store that is gone, and waits for locks."""

    async def get(self, key: str, *arguments: Any, **options: Any) -> Buffer | None:
        """Read a file. zarr takes None for a chunk of zeros."""
        value = await super().get(key, *arguments, **options)
        if value is not None or key.rpartition("/")[2] in (*ZARR_METADATA, ".zmetadata"):
            return value
        if not is_store(self.root):
            raise vanished(self.root)
        return await super().get(key, *arguments, **options)  # the drive may just have returned

    async def set(self, key: str, value: Buffer) -> None:
        """Write a file. zarr writes it under another name, and renames it."""
        await self._patiently(partial(super().set, key, value), key)

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        """Write a file unless it is there."""
        await self._patiently(partial(super().set_if_not_exists, key, value), key)

    async def _patiently(self, write: Callable[[], Awaitable[None]], key: str) -> None:
        pauses = iter(locks.PAUSES)
        while True:
            try:
                return await write()
            except OSError as error:
                await asyncio.sleep(locks.next_pause(pauses, error, f"the result's {key}"))
