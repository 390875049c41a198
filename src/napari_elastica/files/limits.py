"""Refuse a file that declares far more planes or channels than its bytes could hold.

Gaps and empty chunks take no room, so a tiny file could otherwise keep a batch busy for days.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

# Up to these counts anything goes. A header may promise more than an image has in the end, since
# an acquisition can be stopped early.
_FREE_IN_HEADER, _FREE_PLANES, _FREE_CHANNELS = 10**6, 10**4, 10**3
_BYTES_A_PLANE, _BYTES_A_CHANNEL = 16, 256


def check_header(planes: int, files: Iterable[Path]) -> None:
    """Check the planes that a header promises, before a list of them is made."""
    if planes > _FREE_IN_HEADER:
        _check(planes, "planes", _BYTES_A_PLANE, files)


def check_counts(planes: int, channels: int, files: Iterable[Path]) -> None:
    """Check the planes and channels that would be solved."""
    files = list(files)
    if channels > _FREE_CHANNELS:
        _check(channels, "channels", _BYTES_A_CHANNEL, files)
    if planes > _FREE_PLANES:
        _check(planes, "planes", _BYTES_A_PLANE, files)


def _check(count: int, what: str, least: int, files: Iterable[Path]) -> None:
    stored = 0
    for size in _sizes(files):
        if (stored := stored + size) >= count * least:
            return
    raise ValueError(
        f"its header declares {count:,} {what}, but it holds only {stored:,} bytes; "
        f"for so many, the limit is one in {least} bytes"
    )


def _sizes(files: Iterable[Path]) -> Iterator[int]:
    for path in files:
        members = path.rglob("*") if path.is_dir() else [path]
        yield from (member.stat().st_size for member in members if member.is_file())
