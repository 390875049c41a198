"""The batch loop: decompose one image after another, and write the results."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

from napari_elastica.batch.counting import image as counting
from napari_elastica.batch.counting.folder import write_tables
from napari_elastica.batch.images import BatchImage, find_images, fingerprint
from napari_elastica.batch.inputs import Inputs
from napari_elastica.batch.options import Batch
from napari_elastica.batch.outcomes import Outcome
from napari_elastica.batch.plate import Correction, Plate, chosen_kind, is_for_plate
from napari_elastica.batch.resuming import FIGURE, doubts, find_work
from napari_elastica.batch.sharing import Sharing
from napari_elastica.blocks.computing import Compute, Report, as_dask, computer
from napari_elastica.blocks.graph import lazy_parts
from napari_elastica.blocks.mixing import as_maps, output_of
from napari_elastica.blocks.tiling import Tiling
from napari_elastica.files.formats import one_line
from napari_elastica.files.image import ImageFile
from napari_elastica.files.instrument import instrument_of
from napari_elastica.files.masks import laid_over, mask_fingerprint, read_mask
from napari_elastica.files.settings import encode, plan_record
from napari_elastica.files.sources import SourceGuard, read_carefully
from napari_elastica.files.writers.figure import lay_out_figure
from napari_elastica.files.writers.output import Record, Result
from napari_elastica.files.writers.results import FORMATS, check_room, stored_type, write_together
from napari_elastica.job.arrays import Pausing
from napari_elastica.job.machine import count_workers
from napari_elastica.job.sampling import sample_channels
from napari_elastica.job.settings import Settings
from napari_elastica.mixing.amounts import MASK
from napari_elastica.notes import Notes
from napari_elastica.parameters import SHARED
from napari_elastica.pipeline.plan import Plan
from napari_elastica.shading import Shading
from napari_elastica.storage.guard import Guard
from napari_elastica.storage.records import read_record
from napari_elastica.storage.staging import remove_leftovers
from napari_elastica.storage.stamps import Stamps

# Solving takes this share of a block's time, and writing takes the rest.
_SHARE_OF_SOLVING = 0.7


def run_batch(batch: Batch, inputs: Inputs, report: Callable[[float], object]) -> Iterator[Outcome]:
    """Work through the inputs. An image that fails is reported, and the rest go on.

    ``report`` takes the number of files done, with fractions. It cancels the batch by raising an
    exception that is not an ``Exception``, as Ctrl-C does.
    """
    count, inputs = len(inputs), inputs.without(batch.aids)
    failed = []
    with computer(count_workers(batch.workers), batch.scheduler) as compute:
        worker = _Worker(batch, inputs, compute)
        for folder in {
            batch.folder,
            *((batch.folder / entry.stem).parent for entry in inputs.files),
        }:
            remove_leftovers(folder)
        for entry in find_images(inputs):
            if isinstance(entry, Outcome):
                failed.append(entry)
                yield entry
                continue
            try:
                outcome = worker.run(entry, partial(_report_share, report, entry.span))
            except Exception as error:  # whatever one image does, the others must still run
                outcome = Outcome(entry.path, "failed", one_line(error))
                failed.append(outcome._replace(scene=entry.scene.name))
            report(entry.span[1])
            yield outcome._replace(scene=entry.scene.name, notes=entry.notes + outcome.notes)
    if batch.objects:
        yield from write_tables(batch, failed, worker.guard, partial(report, count))
    report(count)
    yield from inputs.unread


def _report_share(report: Report, span: tuple[float, float], share: float) -> None:
    report(span[0] + (span[1] - span[0]) * share)


def _opened_mask(mask: Path | ImageFile | None) -> tuple[ImageFile | None, str | None]:
    """A mask, and the fingerprint by which records name it."""
    if isinstance(mask, Path):
        return read_carefully(read_mask(mask)), fingerprint(mask)
    return mask, None if mask is None else mask_fingerprint(mask)


class _Worker:
    """Reads, decomposes and writes single images, and holds the state that a batch shares."""

    def __init__(self, batch: Batch, inputs: Inputs, compute: Compute) -> None:
        self._batch, self._compute = batch, compute
        self.guard = Guard()
        self.guard.protect([*batch.aids, *(one.path for one in inputs.files)])
        self._whole_sets = SourceGuard(entry.path for entry in inputs.files if entry.path.is_file())
        self._mask_files = [mask for mask in (batch.mask, batch.mix_mask) if isinstance(mask, Path)]
        # A file's images are listed only once, so it must stay as it is from before that.
        real = [Path(os.path.realpath(entry.path)) for entry in inputs.files]
        self._at_start = Stamps([*real, *self._mask_files])
        self._mask, mark = _opened_mask(batch.mask)
        is_shared = batch.settings.is_shared
        self._sharing = Sharing(batch, inputs, self.guard, self._mask, mark) if is_shared else None
        is_plate = is_for_plate(batch)
        self._plate = Plate(batch, inputs, self.guard, self._mask, mark) if is_plate else None
        self._provenance: Record = {"output": {"format": batch.format, "dtype": batch.dtype}}
        if mark:
            self._provenance["mask"] = mark
        self._mix_mask, mark = _opened_mask(batch.mix_mask)
        if mark:
            self._provenance["mix_mask"] = mark

    def run(self, entry: BatchImage, report: Report) -> Outcome:
        batch, targets = self._batch, self._targets(entry)
        files = [*entry.scene.files, *self._mask_files]
        self._at_start.check(files)
        provenance = self._provenance | {"source": entry.source() | {"tile": batch.tile}}
        opened = cache(lambda: read_carefully(entry.scene.open()))
        settings, given, notes = batch.settings, Correction(), list[str]()
        if self._sharing:
            shared, notes = self._sharing.of(entry.path, opened(), partial(report, 0))
            provenance |= shared.provenance
            settings, given = (
                replace(settings, parameters=shared.parameters),
                Correction(shared.shading),
            )
        elif self._plate:
            given = self._plate.of(entry.path, opened(), partial(report, 0))
            provenance |= given.provenance
            settings = replace(settings, shading=SHARED if given.shading else given.kind or "auto")
        due, kept, earlier_warnings, kind = find_work(batch, targets, provenance)
        sources = Stamps(files if due else (), close=True)
        if due or kept:
            notes += [*opened().notes, *doubts(kept, opened(), is_first=not entry.number)]
        choices, warnings = Notes(), earlier_warnings
        if due:
            self._at_start.check(files)  # hashing them, or a shared shading, may have taken long
            try:
                written = self._write(
                    opened(), sources, due, provenance, settings, given.shading, report
                )
            except Exception:
                self._at_start.check(files)  # this names the cause better than a decoder does
                raise
            clipped, choices, warnings, kind = written
            is_asked = batch.settings.time and not batch.settings.task  # a task takes stills too
            if is_asked and opened().layout(batch.settings.volume, True).frames == 1:
                notes.append("it has no time axis, so each plane was solved alone")
            notes += [
                f"{count:,} of the {math.prod(opened().data.shape):,} values of {part} were clipped"
                for part, target in due.items()
                if (count := clipped[target])
            ]
        status: Literal["done", "skipped"] = "done" if due else "skipped"
        versions = frozenset(kept.values())
        said = tuple(notes), versions, choices, warnings, kind, given.file or given.kind or ""
        return Outcome(entry.path, status, "", "", *said)

    def _targets(self, entry: BatchImage) -> dict[str, Path]:
        batch = self._batch
        suffixes = dict.fromkeys(batch.settings.parts, FORMATS[batch.format].suffixes[0])
        if batch.figure:
            suffixes[FIGURE] = ".png"
        suffixes |= counting.suffixes(batch)
        start = batch.folder / entry.stem
        targets = {part: Path(f"{start}_{part}{end}") for part, end in suffixes.items()}
        self.guard.protect(entry.scene.files)
        for target in targets.values():
            self.guard.check(target)
            # Only a file that is no result can be a member of an input that is not yet opened.
            if batch.overwrite and target.is_file() and read_record(target) is None:
                self._whole_sets.check(target)
        return targets

    def _write(
        self,
        image: ImageFile,
        sources: Stamps,
        due: dict[str, Path],
        provenance: Record,
        settings: Settings,
        shading: Shading | None,
        report: Report,
    ) -> tuple[dict[Path, int], Notes, Notes, str]:
        """Solve and write. Returns the counts of clipped values, notes, warnings and any kind."""
        batch = self._batch
        layout = image.layout(batch.settings.volume, batch.settings.time)
        source_type = image.data.dtype if batch.dtype == "input" else None
        types = {part: stored_type(part, source_type) for part in due if part in settings.parts}
        folder = next(iter(due.values())).parent
        folder.mkdir(parents=True, exist_ok=True)
        check_room(folder, batch.format, layout.shape, types.values())
        tiling = Tiling.of(layout, batch.tile)
        mask = self._mask and laid_over(self._mask, image)
        maps = as_maps({MASK: laid_over(self._mix_mask, image)} if self._mix_mask else {}, layout)
        samples = sample_channels(image.data, layout, mask, shading)
        data = Pausing(image.data, partial(report, 0))
        plan = Plan.of(layout, settings, samples, data, instrument=instrument_of(image))
        blocks = layout.num_solves * math.prod(tiling.counts)
        threads = 1 if batch.scheduler else max(1, count_workers(batch.workers) // blocks)
        # The records hold the warnings and are written first, so the checks must run first.
        checked = layout.channels / blocks * _SHARE_OF_SOLVING

        def check(*work: Any) -> Sequence[Any]:
            return self._compute(work, partial(_report_share, report, (0, checked)))

        parts = lazy_parts(image.data, plan, tiling, threads, remember=False, compute=check)
        more: Record = provenance | {
            "settings": encode(batch.settings),
            "warnings": list(parts.warnings),
        }
        if kind := chosen_kind(plan):
            more["chosen_shading"] = kind
        record = partial(plan_record, plan, **more)

        outputs: dict[Path, Any] = {}
        if due.keys() & counting.OUTPUTS:
            solving = partial(_report_share, report, (checked, _SHARE_OF_SOLVING))
            parts, outputs = counting.find(batch, image, parts, due, record, self._compute, solving)
            checked = _SHARE_OF_SOLVING
        for part, dtype in types.items():
            values = replace(image, data=output_of(parts, part, settings, maps))
            result = Result(values, record(part=part), dtype, remote=batch.scheduler is not None)
            outputs[due[part]] = partial(FORMATS[batch.format].lay_out, result)
        if FIGURE in due:
            panels = {"image": as_dask(image.data, parts.smooth.chunks)}
            panels |= {part: output_of(parts, part, settings, maps) for part in settings.parts}
            drawn = layout, panels, record(part=FIGURE), plan.multiplicative, image.inverted
            outputs[due[FIGURE]] = partial(lay_out_figure, *drawn)
        rest = partial(_report_share, report, (checked, 1))
        clipped = write_together(outputs, batch.overwrite, self._compute, rest, sources)
        notes = tuple(note.with_micrometres(image.pixel_size(layout)) for note in parts.notes)
        return clipped, notes, parts.warnings, kind
