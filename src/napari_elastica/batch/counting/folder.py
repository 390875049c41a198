"""The tables and the page for all images, made anew from the findings in the output folder."""

import hashlib
import html
import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from napari_elastica.batch.counting.image import FINDINGS_VERSION, kind_of
from napari_elastica.batch.options import Batch
from napari_elastica.batch.outcomes import Outcome
from napari_elastica.batch.resuming import refusal
from napari_elastica.files.formats import one_line
from napari_elastica.files.writers.table import write_csv
from napari_elastica.objects.search import OBJECTS, SPOTS
from napari_elastica.storage.guard import Guard
from napari_elastica.storage.records import RECORD_KEY
from napari_elastica.storage.staging import staged

SUMMARY, PAGE = "summary.csv", "outlines.html"
# It holds the digests of the files that were written, which tell them from the user's.
_WRITTEN = ".elastica-tables.json"
_SUMMARY_COLUMNS = (
    *("image", "scene", "found", "count", "threshold", "diameter"),
    *("noise", "shading", "warnings", "error"),
)
_HEAD = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>Outlines</title>
<style>
body {display: grid; grid-template-columns: repeat(auto-fill, minmax(280px, 1fr)); gap: 12px;
      background: #222; color: #eee; font: 13px sans-serif; overflow-wrap: anywhere}
figure {margin: 0} img {width: 100%} p {margin: 2px 0; color: #fb6}
</style>
"""

Row = dict[str, Any]


def write_tables(
    batch: Batch, failed: Sequence[Outcome], guard: Guard, pause: Callable[[], object]
) -> Iterator[Outcome]:
    """Write the files, and yield a failure for each that cannot be written.

    Every image with findings in the folder is listed once, whichever run made them.
    """
    folder, kind = batch.folder, kind_of(batch)
    rows: list[Row] = []
    for path in sorted(p for name in (OBJECTS, SPOTS) for p in folder.rglob(f"*_{name}.json")):
        pause()
        rows += _summary_of(path, folder)
    if not rows:
        return
    wanted = [row for row in rows if row["found"] == kind]
    rows += [
        {"image": outcome.path.name, "scene": outcome.scene, "error": outcome.cause}
        for outcome in failed
    ]
    columns = ["image", *["scene"] * any(row["scene"] for row in wanted)]
    columns += dict.fromkeys(name for row in wanted for name in row["columns"])
    tables = (_table_of(row, pause) for row in wanted)
    summary = pd.DataFrame(rows, columns=_SUMMARY_COLUMNS)
    writers: dict[str, Callable[[Path], object]] = {
        f"{kind}.csv": partial(write_csv, tables=tables, columns=columns),
        SUMMARY: partial(write_csv, tables=[summary], columns=_SUMMARY_COLUMNS),
        PAGE: partial(_write_page, rows),
    }
    for name, write in writers.items():
        try:
            guard.check(folder / name)
            _replace(folder / name, write, batch.overwrite)
        except (OSError, ValueError) as error:
            yield Outcome(folder / name, "failed", one_line(error))


def where_to_look(batch: Batch) -> str:
    """A line that names the files for all images, if there are any."""
    names = f"{kind_of(batch)}.csv", SUMMARY, PAGE
    there = [name for name in names if batch.objects and (batch.folder / name).exists()]
    return f"\nSee {', '.join(there)} in {batch.folder.name}." if there else ""


def _summary_of(path: Path, folder: Path) -> list[Row]:
    """An image's row. A copy, another batch's file in a subfolder or a stranger's gives none."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        content = _load(path)
        record, place = content[RECORD_KEY], path.relative_to(folder)
        if record["findings_version"] == FINDINGS_VERSION and content["path"] == place.as_posix():
            source = record["source"]
            return [
                content["summary"]
                | {"image": (place.parent / source["name"]).as_posix(), "file": path}
                | {"scene": source.get("scene", ""), "found": record["part"]}
                | {"shading": "shared" if record.get("field") else record["shading"]}
                | {"warnings": " ".join(record["warnings"]), "columns": list(content["table"])}
            ]
    return []


def _load(path: Path) -> Any:
    return json.loads(path.read_bytes())


def _table_of(row: Row, pause: Callable[[], object]) -> pd.DataFrame:
    pause()
    table = pd.DataFrame(_load(row["file"])["table"])
    return table.assign(image=row["image"], scene=row["scene"])


def _write_page(rows: Sequence[Row], path: Path) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace") as page:
        page.write(_HEAD)
        for row in rows:
            name, picture = html.escape(f"{row['image']} {row['scene']}".strip()), ""
            if "file" in row:
                jpeg = html.escape(_load(row["file"])["picture"])
                picture = f'<img alt="" src="data:image/jpeg;base64,{jpeg}">'
                count = html.escape(f"{row['count']} {row['found']}")
                name = f"<b>{count}</b> {name}"
            remark = html.escape(row.get("error") or row["warnings"])
            page.write(
                f"<figure>{picture}<figcaption>{name}<p>{remark}</p></figcaption></figure>\n"
            )


def _replace(target: Path, write: Callable[[Path], object], overwrite: bool) -> None:
    """Write a file, unless one of that name is the user's or was changed by them."""
    ledger, written = target.with_name(_WRITTEN), dict[str, list[str]]()
    with suppress(OSError, ValueError, KeyError, TypeError):
        written = dict(_load(ledger)["sha256"])
    before = [_digest(target)] if os.path.isfile(target) else []
    if before and before[0] not in written.get(target.name, ()) and not overwrite:
        raise refusal(target, "was changed, or is not a result of napari-elastica")
    with staged(target, overwrite=True) as temporary:
        write(temporary)
        # Both count as ours, in case the run ends before the new file is in place.
        written[target.name] = [*before, _digest(temporary)]
        with staged(ledger, overwrite=True) as entry:
            entry.write_text(json.dumps({"version": 1, "sha256": written}), encoding="utf-8")


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
