"""Decompose one image after another, losing nothing."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari_elastica.batch.guard import Guard
from napari_elastica.batch.images import BatchImage, find_images
from napari_elastica.batch.inputs import Inputs
from napari_elastica.batch.options import Batch
from napari_elastica.batch.outcomes import Outcome
from napari_elastica.batch.resuming import FIGURE, doubts, find_work
from napari_elastica.blocks.computing import Compute, Report, as_dask, computer
from napari_elastica.blocks.graph import lazy_parts
from napari_elastica.blocks.tiling import Tiling
from napari_elastica.files.formats import one_line
from napari_elastica.files.image import ImageFile
from napari_elastica.files.settings import make_record
from napari_elastica.files.staging import remove_leftovers
from napari_elastica.files.writers.figure import lay_out_figure
from napari_elastica.files.writers.output import Result
from napari_elastica.files.writers.results import FORMATS, check_room, stored_type, write_together
from napari_elastica.job.plan import Plan, count_workers
from napari_elastica.job.sampling import survey_channels


def run_batch(batch: Batch, inputs: Inputs, report: Callable[[float], object]) -> Iterator[Outcome]:
    """Work through the inputs. An image that fails is reported, and the rest go on.

    ``report`` takes the number of files done, with fractions. It cancels the batch by raising an
    exception that is not an ``Exception``, as Ctrl-C does.
    """
    guard = Guard()
    guard.protect(one.path for one in inputs.files)
    for folder in {(batch.folder / one.stem).parent for one in inputs.files}:
        remove_leftovers(folder)
    with computer(count_workers(batch.workers), batch.scheduler) as compute:
        for one in find_images(inputs):
            if isinstance(one, Outcome):
                yield one
                continue
            try:
                outcome = _run(batch, one, guard, compute, partial(_report_share, report, one.span))
            except Exception as error:  # whatever one image does, the others must still run
                outcome = Outcome(one.path, "failed", one_line(error))
            report(one.span[1])
            yield outcome._replace(scene=one.scene.name, notes=one.notes + outcome.notes)
    report(len(inputs))
    yield from inputs.unread


def _report_share(report: Report, span: tuple[float, float], share: float) -> None:
    report(span[0] + (span[1] - span[0]) * share)


def _targets(batch: Batch, stem: Path) -> dict[str, Path]:
    suffixes = dict.fromkeys(batch.settings.parts, FORMATS[batch.format].suffixes[0])
    if batch.figure:
        suffixes[FIGURE] = ".png"
    return {part: Path(f"{batch.folder / stem}_{part}{end}") for part, end in suffixes.items()}


def _run(batch: Batch, one: BatchImage, guard: Guard, compute: Compute, report: Report) -> Outcome:
    targets = _targets(batch, one.stem)
    guard.protect(one.scene.files)
    for target in targets.values():
        guard.check(target)
    provenance = {
        "source": one.source() | {"tile": batch.tile},
        "output": {"format": batch.format, "dtype": batch.dtype},
    }
    due, kept = find_work(batch, targets, provenance)
    outcome = Outcome(one.path, "done" if due else "skipped", kept=frozenset(kept.values()))
    if not due and not kept:
        return outcome
    image = one.scene.open()
    notes = [*image.notes, *doubts(kept, image, one.is_first)]
    if due:
        clipped = _write(batch, image, due, provenance, compute, report)
        notes += [
            f"{count:,} of the {math.prod(image.data.shape):,} values of {part} were clipped"
            for part, target in due.items()
            if (count := clipped[target])
        ]
    return outcome._replace(notes=tuple(notes))


def _write(
    batch: Batch,
    image: ImageFile,
    due: dict[str, Path],
    provenance: dict[str, Any],
    compute: Compute,
    report: Report,
) -> dict[Path, int]:
    layout = image.layout(batch.settings.volume)
    source_type = image.data.dtype if batch.dtype == "input" else None
    types = {part: stored_type(part, source_type) for part in due if part != FIGURE}
    folder = next(iter(due.values())).parent
    folder.mkdir(parents=True, exist_ok=True)
    check_room(folder, batch.format, layout.shape, types.values())
    tiling = Tiling.of(layout, batch.tile)
    plan = Plan.of(layout, batch.settings, survey_channels(image.data, layout))
    blocks = layout.num_units * math.prod(tiling.counts)
    threads = 1 if batch.scheduler else max(1, count_workers(batch.workers) // blocks)
    parts = lazy_parts(image.data, plan, tiling, threads, remember=False)
    record = partial(make_record, batch.settings, plan.parameters, **provenance)

    outputs = {}
    for part, dtype in types.items():
        values = replace(image, data=getattr(parts, part))
        result = Result(values, record(part=part), dtype, remote=batch.scheduler is not None)
        outputs[due[part]] = partial(FORMATS[batch.format].lay_out, result)
    if FIGURE in due:
        panels = {"image": as_dask(image.data, parts.smooth.chunks)}
        panels |= {part: getattr(parts, part) for part in batch.settings.parts}
        drawn = layout, panels, record(part=FIGURE), plan.multiplicative
        outputs[due[FIGURE]] = partial(lay_out_figure, *drawn)
    return write_together(outputs, batch.overwrite, compute, report)
