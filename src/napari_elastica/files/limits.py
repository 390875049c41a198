"""Refuse a file that declares far more planes or channels than its bytes could hold.

Gaps and empty chunks take no room, so a tiny file could otherwise keep a batch busy for days.
"""

from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path

from napari_elastica.storage.staging import files_in

# Up to these counts anything goes. A header may promise more than an image has in the end, since
# an acquisition can be stopped early.
_FREE_IN_HEADER, _FREE_PLANES, _FREE_CHANNELS = 10**6, 10**4, 10**3
_BYTES_A_PLANE, _BYTES_A_CHANNEL = 16, 256


def check_header(planes: int, files: Iterable[Path]) -> None:
    """Check the planes that a header promises, before a list of them is made."""
    if planes > _FREE_IN_HEADER:
        _check(planes, "planes", _BYTES_A_PLANE, files)


def check_counts(planes: int, channels: int, files: Sequence[Path]) -> None:
    """Check the planes and channels that would be solved."""
    if channels > _FREE_CHANNELS:
        _check(channels, "channels", _BYTES_A_CHANNEL, files)
    if planes > _FREE_PLANES:
        _check(planes, "planes", _BYTES_A_PLANE, files)


def _check(count: int, what: str, least: int, files: Iterable[Path]) -> None:
    stored = 0
    for file in chain.from_iterable(map(files_in, files)):
        if (stored := stored + file.stat().st_size) >= count * least:
            return
    raise ValueError(
        f"its header declares {count:,} {what}, but it holds only {stored:,} bytes; "
        f"for so many, the limit is one in {least} bytes"
    )
