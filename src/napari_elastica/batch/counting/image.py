"""Find the objects or spots of one image, and lay out its labels and the file of its findings.

That file holds the image's rows, so the folder's tables can always be made again from such files.
"""

import json
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da

from napari_elastica.batch.counting.picture import outlined
from napari_elastica.batch.options import Batch
from napari_elastica.blocks.computing import Compute, Report
from napari_elastica.files.image import ImageFile
from napari_elastica.files.writers.output import Output, Record, Result
from napari_elastica.files.writers.results import FORMATS, in_blocks
from napari_elastica.job.settings import Settings
from napari_elastica.objects.frames import Frames, check_size
from napari_elastica.objects.search import OBJECTS, SPOTS, Found
from napari_elastica.result import Decomposition
from napari_elastica.storage.records import RECORD_KEY
from napari_elastica.tasks import TASKS, finds

LABELS = "labels"
FINDINGS_VERSION = 1
OUTPUTS = frozenset({LABELS, OBJECTS, SPOTS})
"""The names that stand for these files among an image's parts."""


def kind_of(batch: Batch) -> str:
    """What a batch finds: the same as the task that has its preset, or else objects."""
    alike = (name for name in TASKS if Settings.of(name).preset == batch.settings.preset)
    return next(filter(None, map(finds, alike)), OBJECTS)


def suffixes(batch: Batch) -> dict[str, str]:
    """The files that each image gets. Labels need a format that holds any whole number."""
    if batch.objects is None:
        return {}
    if kind_of(batch) == SPOTS:
        return {SPOTS: ".json"}
    return {LABELS: FORMATS[_labels_format(batch)].suffixes[0], OBJECTS: ".json"}


def conflict(batch: Batch, record: Record, part: str) -> str:
    """How the search that made a file differs from the one asked for, if it does."""
    if part not in OUTPUTS or batch.objects is None:
        return ""
    if record.get("findings_version") != FINDINGS_VERSION:
        return "was made by a newer version"
    is_same = record.get("search") == asdict(batch.objects)
    return "" if is_same else "was made with another threshold, diameter or channel"


def find(
    batch: Batch,
    image: ImageFile,
    parts: Decomposition[da.Array],
    due: dict[str, Path],
    record: Callable[..., Record],
    compute: Compute,
    report: Report,
) -> tuple[Decomposition[da.Array], dict[Path, Callable[[Path], Output]]]:
    """Returns the parts, of which those that were solved here are kept, and the files to write."""
    search, layout = batch.objects, parts._layout
    assert search is not None
    check_size(layout, is_lazy=True)
    lazy = {name: getattr(parts, name) for name in ("structure", "foreground", "_outside")}
    solved: dict[str, Any] = dict(zip(lazy, compute(list(lazy.values()), report), strict=True))
    frames = Frames.of(replace(parts, **solved), search.channel)
    found = search.run(frames, kind_of(batch), image.pixel_size(layout), partial(report, 1))
    record = partial(record, search=asdict(search), findings_version=FINDINGS_VERSION)
    outputs: dict[Path, Callable[[Path], Output]] = {}
    if LABELS in due and found.labels is not None:
        axes = image.axes.replace("C", "").replace("S", "")
        labels = ImageFile(found.labels, axes, image.sizes, image.origin)
        result = Result(
            replace(labels, data=in_blocks(labels)),
            record(part=LABELS),
            found.labels.dtype,
            remote=batch.scheduler is not None,
        )
        outputs[due[LABELS]] = partial(FORMATS[_labels_format(batch)].lay_out, result)
    if target := due.get(found.kind):
        content = {
            RECORD_KEY: record(part=found.kind),
            "path": target.relative_to(batch.folder).as_posix(),
            "summary": _summary(found, frames),
            "picture": outlined(found, frames),
            "table": found.table.to_dict("list"),
        }
        outputs[target] = partial(_lay_out, json.dumps(content))
    kept = {name: da.from_array(solved[name], lazy[name].chunks, name=False) for name in lazy}
    return replace(parts, **kept), outputs


def _labels_format(batch: Batch) -> str:
    return batch.format if batch.format.startswith("zarr") else "tif"


def _summary(found: Found, frames: Frames) -> dict[str, Any]:
    values = {"threshold": found.threshold, "diameter": found.diameter, "noise": frames.noise}
    return {"count": len(found.table), **values}


def _lay_out(text: str, path: Path) -> Output:
    path.write_text(text, encoding="utf-8")
    return Output((), lambda *_: 0)
