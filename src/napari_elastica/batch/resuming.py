"""Decide which outputs must be made, and which an earlier run has made."""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from napari_elastica.batch.counting import image as counting
from napari_elastica.batch.options import Batch
from napari_elastica.files.formats import read_image
from napari_elastica.files.image import ImageFile
from napari_elastica.files.settings import FORMAT_VERSION, decode
from napari_elastica.files.writers.output import Record
from napari_elastica.result import MIXED
from napari_elastica.storage.guard import check_replaceable
from napari_elastica.storage.records import read_record
from napari_elastica.version import __version__

FIGURE = "parts"
# The keys by which records of version 1 describe their source.
_FIRST_SOURCE = ("name", "fingerprint", "tile")
_CONFLICTS = {
    "source": "was made from another image, or in other tiles",
    "mask": "was made with another mask, or none",
    "field": "was made with another shading",
    "group": "was made with the parameters of another group of images",
    "output": "was written in another format or type",
}


class Work(NamedTuple):
    """An image's outputs that are still to be made, and those kept from other versions."""

    due: dict[str, Path]
    kept: dict[Path, str]
    warnings: tuple[str, ...] = ()
    """The warnings stored with the outputs that are kept."""
    chosen_kind: str = ""
    """The kind of shading that the image chose for those, if it did."""


def find_work(batch: Batch, targets: dict[str, Path], provenance: dict[str, Any]) -> Work:
    """Compare each target with what is asked for. Raises if one would be overwritten unasked."""
    work = Work({}, {})
    for part, target in targets.items():
        if not os.path.lexists(target):
            work.due[part] = target
            continue
        record = read_record(target) or {}
        conflict = _conflict(batch, record, provenance, part)
        if conflict:  # overwriting would not help, so it is not suggested
            check_replaceable(target)
        if conflict and not batch.overwrite:
            raise refusal(target, conflict)
        made_by = record.get("package_version"), record.get("version")
        is_older = made_by != (__version__, FORMAT_VERSION)
        if conflict or (is_older and batch.overwrite):
            work.due[part] = target
        elif is_older:
            work.kept[target] = str(made_by[0])
        if part not in work.due and isinstance(record.get("warnings"), list):
            work = work._replace(warnings=tuple(map(str, record["warnings"])))
            work = work._replace(chosen_kind=str(record.get("chosen_shading", "")))
    return work


def doubts(kept: dict[Path, str], image: ImageFile, is_first: bool) -> Iterator[str]:
    """Warn of kept outputs of 0.1.0, which read only the first image of a file or set."""
    for target, version in kept.items():
        if version != "0.1.0" or target.suffix == ".png":
            continue
        if not is_first:
            yield f"{target} is kept, but may show another image of its set"
        elif math.prod(read_image(target).data.shape) < math.prod(image.data.shape):
            yield f"{target} is kept, but holds only a part of it"


def refusal(target: Path, conflict: str) -> FileExistsError:
    """The error for an existing file that would be overwritten."""
    return FileExistsError(
        f"{target} exists and {conflict}; choose another folder, or overwrite with --overwrite"
    )


def settings_conflict(batch: Batch, record: Record) -> str:
    """How the settings in a record differ from those asked for, if they do."""
    if not record:
        return "is not a result of napari-elastica"
    try:
        settings = replace(decode(record.get("settings")), parts=batch.settings.parts)
    except (TypeError, ValueError):
        return "was made by a newer version, or with settings that cannot be read"
    if record.get("version") in (1, 2, 3):  # these formats name no task
        settings = replace(settings, task=batch.settings.task)
    if record.get("part") not in (MIXED, FIGURE):
        settings = replace(settings, mix=batch.settings.mix)
    return "" if settings == batch.settings else "was made with other settings"


def _conflict(batch: Batch, record: Record, provenance: dict[str, Any], part: str) -> str:
    """How a result differs from the one asked for, if it does."""
    if conflict := settings_conflict(batch, record) or counting.conflict(batch, record, part):
        return conflict
    if record.get("version") == 1:
        form = "zarr" if batch.format.startswith("zarr") else "tif"
        record = record | {"output": {"format": form, "dtype": "float32"}}
        provenance = provenance | {"source": {k: provenance["source"][k] for k in _FIRST_SOURCE}}
    for key, conflict in _CONFLICTS.items():
        if record.get(key) != provenance.get(key) and (key, part) != ("output", FIGURE):
            return conflict
    if part in (MIXED, FIGURE) and record.get("mix_mask") != provenance.get("mix_mask"):
        return "was mixed with another mask, or none"
    if provenance.get("shading") not in (None, record.get("shading")):
        return "was made with another kind of shading than its folder now gets"
    return ""
