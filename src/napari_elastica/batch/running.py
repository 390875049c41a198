"""Decompose one file after another, losing nothing."""

import math
import os
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

from napari_elastica import __version__
from napari_elastica.batch.inputs import Input
from napari_elastica.blocks.computing import Compute, Report, as_dask, computer, storing, thinned
from napari_elastica.blocks.graph import lazy_parts
from napari_elastica.blocks.tiling import Tiling
from napari_elastica.files.figure import shown_index, write_figure
from napari_elastica.files.formats import is_image, one_line, read_image, read_record
from napari_elastica.files.omezarr import create_zarr, pyramid_levels
from napari_elastica.files.settings import encode, make_record
from napari_elastica.files.staging import remove_leftovers, staged
from napari_elastica.files.tiff_output import create_tiff
from napari_elastica.job.plan import Plan, Settings, count_workers
from napari_elastica.job.sampling import survey_channels

_FIGURE = "parts"
_SUFFIXES = {"tif": ".tif", "zarr": ".ome.zarr"}


@dataclass(frozen=True)
class Batch:
    """What to do with each input."""

    folder: Path
    settings: Settings
    format: str = "tif"
    figure: bool = False
    overwrite: bool = False
    tile: int | None = None
    workers: int | None = None
    scheduler: str | None = None


class Outcome(NamedTuple):
    """What became of one input."""

    path: Path
    status: Literal["done", "skipped", "failed"]
    cause: str = ""


def tally(outcomes: Sequence[Outcome]) -> str:
    """How many inputs were done, were skipped and failed."""
    counts = Counter(outcome.status for outcome in outcomes)
    return f"{counts['done']} done, {counts['skipped']} skipped, {counts['failed']} failed"


def run_batch(
    batch: Batch, inputs: Sequence[Input], report: Callable[[float], object]
) -> Iterator[Outcome]:
    """Work through the inputs. One that fails is reported, and the rest go on.

    ``report`` takes the number of files done, with fractions. It cancels the batch by raising an
    exception that is not an ``Exception``, as Ctrl-C does.
    """
    protected = {one.path.resolve() for one in inputs}
    holders = {parent for path in protected for parent in path.parents}
    for folder in {(batch.folder / one.stem).parent for one in inputs}:
        remove_leftovers(folder)
    with computer(count_workers(batch.workers), batch.scheduler) as compute:
        for number, one in enumerate(inputs):
            try:
                targets = _targets(batch, one)
                for target in targets.values():
                    _spare_inputs(target, protected, holders)
                share = partial(_report_share, report, number, 1)
                outcome = Outcome(one.path, _run_file(batch, one, targets, compute, share))
            except Exception as error:  # whatever one file does, the others must still run
                outcome = Outcome(one.path, "failed", one_line(error))
            report(number + 1)
            yield outcome


def _report_share(report: Report, start: float, length: float, share: float) -> None:
    report(start + length * share)


def _targets(batch: Batch, one: Input) -> dict[str, Path]:
    suffixes = dict.fromkeys(batch.settings.parts, _SUFFIXES[batch.format])
    if batch.figure:
        suffixes[_FIGURE] = ".png"
    return {part: Path(f"{batch.folder / one.stem}_{part}{end}") for part, end in suffixes.items()}


def _spare_inputs(target: Path, inputs: set[Path], holders: set[Path]) -> None:
    place = target.resolve()
    within = (parent for parent in place.parents if parent in inputs)
    if place in inputs or place in holders or any(map(is_image, within)):
        raise ValueError(f"{target} is an input or lies in one, and inputs are never overwritten")


def _is_due(batch: Batch, target: Path, source: dict[str, Any]) -> bool:
    """Whether an output must be made. Raises if that would overwrite without leave."""
    if not os.path.lexists(target):
        return True
    record = read_record(target) or {}
    asked, stored = encode(batch.settings), record.get("settings", {})
    if not record:
        conflict = "is not a result of napari-elastica"
    elif record.get("source") != source:
        conflict = "was made from another image, or in other tiles"
    elif stored | {"parts": None} != asked | {"parts": None}:
        conflict = "was made with other settings"
    else:
        return batch.overwrite and record.get("package_version") != __version__
    if not batch.overwrite:
        raise FileExistsError(
            f"{target} exists and {conflict}; choose another folder, or overwrite with --overwrite"
        )
    return True


def _run_file(
    batch: Batch, one: Input, targets: dict[str, Path], compute: Compute, report: Report
) -> Literal["done", "skipped"]:
    if one.path.is_dir() and not is_image(one.path):
        raise ValueError("the folder holds no images, or cannot be read")
    if not one.path.exists():
        raise ValueError("there is no such file or folder")
    source = {"name": one.path.name, "fingerprint": one.fingerprint(), "tile": batch.tile}
    due = {part: target for part, target in targets.items() if _is_due(batch, target, source)}
    if not due:
        return "skipped"
    image = read_image(one.path)
    layout = image.layout(batch.settings.volume)
    folder = next(iter(due.values())).parent
    folder.mkdir(parents=True, exist_ok=True)
    # Zarr compresses, but floats of a real image seldom to less than half.
    each = math.prod(layout.shape) * (4 if batch.format == "tif" else 2)
    _check_room(folder, each * len(due.keys() - {_FIGURE}))
    tiling = Tiling.of(layout, batch.tile)
    plan = Plan.of(layout, batch.settings, survey_channels(image.data, layout))
    blocks = layout.num_units * math.prod(tiling.counts)
    threads = 1 if batch.scheduler else max(1, count_workers(batch.workers) // blocks)
    parts = lazy_parts(image.data, plan, tiling, threads, remember=False)
    record = partial(make_record, batch.settings, plan.parameters, source=source)

    with ExitStack() as stack:
        paths = {part: stack.enter_context(staged(t, batch.overwrite)) for part, t in due.items()}
        figure = paths.pop(_FIGURE, None)
        create = create_tiff if batch.format == "tif" else create_zarr
        stores = [
            storing(*create(path, image, getattr(parts, part), record(part)))
            for part, path in paths.items()
        ]
        shown = shown_index(layout)
        panels = {p: thinned(getattr(parts, p), shown) for p in batch.settings.parts if figure}
        share = 1.0 if batch.format == "tif" else 0.9
        results = compute([*panels.values(), *stores], partial(_report_share, report, 0, share))
        if figure:
            source_panel = thinned(as_dask(image.data, parts.smooth.chunks), shown)
            (picture,) = compute([source_panel], lambda _: report(share))
            drawn = {"image": picture, **dict(zip(panels, results, strict=False))}
            write_figure(figure, layout, drawn, record(_FIGURE))
        if batch.format == "zarr":
            for level in zip(*map(pyramid_levels, paths.values()), strict=True):
                compute([storing(*pair) for pair in level], lambda _: report(share))
    return "done"


def _check_room(folder: Path, needed: int) -> None:
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise OSError(
            f"its parts need {needed / 1e9:.3g} GB, but {folder} has {free / 1e9:.3g} GB free"
        )
