"""What the widget tells the user about finished work."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_elastica.batch.outcomes import Outcome, remarks, tally
from napari_elastica.display import has_image_levels
from napari_elastica.job.layout import Index, relative
from napari_elastica.job.settings import Settings
from napari_elastica.numbers import plain
from napari_elastica.parameters import Parameters
from napari_elastica.result import MIXED
from napari_elastica.tasks import AUTOMATIC
from napari_elastica.viewer.comparison.scores import reference_data, scores
from napari_elastica.viewer.decomposition.solved import Solved
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.export.script import Call
from napari_elastica.viewer.layers.names import short_name
from napari_elastica.viewer.window.edits import Edits, Version
from napari_elastica.viewer.wording import for_widget, label_of

_MAX_NAMED = 5


@dataclass(frozen=True)
class LastRun:
    """A source and its result."""

    source: Source
    solved: Solved
    versions: dict[Layer, Version]
    """The ``versions_of`` the source when the run began."""
    larger: "LastRun | None" = None
    """The run whose result was set aside for this one, because it covers more."""

    @property
    def _shading(self) -> str:
        plan = self.solved.plan
        return plan.shading if plan.settings.shading == "auto" else plan.settings.shading

    def describe(self, is_brief: bool = False) -> str:
        """The noise, the kind of shading, the iterations and the time."""
        solved = self.solved
        noise = ", ".join(plain(one.noise_level or 0) for one in solved.plan.chosen[:_MAX_NAMED])
        found = f"Noise {noise}, {self._shading}"
        if solved.num_iter is None:
            return f"{found}. Too large for memory: planes are solved as they are shown."
        if is_brief:
            return f"{found}, {solved.seconds:.2f} s"
        kept = ". The result for all planes is kept, hidden." if self.larger else ""
        return f"{found}, {solved.num_iter} iterations, {solved.seconds:.2f} s{kept}"

    def changes(
        self, source: Source, settings: Settings, edits: Edits, is_mixing: bool
    ) -> list[str]:
        """The labels of all that would make a run of a source differ from this one."""
        old, then = self.source, self.solved.plan.settings
        now, before = versions_of(old, edits), self.versions
        edited = {layer for layer in now if now[layer].content != before[layer].content}
        moved = {layer for layer in now if now[layer].place != before[layer].place}
        is_preset_free = settings.task == then.task == AUTOMATIC
        differs = {
            "the image": old.layer in edited,
            "Preset": settings.preset != self.solved.plan.preset and not is_preset_free,
            "Shading": settings.shading != then.shading,
            "Stripes": settings.stripes != then.stripes,
            "Bleaching": settings.bleach != then.bleach,
            "method": settings.method != then.method,
            "what is solved": (source.level, source.layout) != (old.level, old.layout),
            "Mask": (source.mask_layer, source.is_mask_inverted)
            != (old.mask_layer, old.is_mask_inverted)
            or old.mask_layer in edited | moved
            or (old.mask_layer is not None and old.layer in moved),
            "Flat field": _aids(source)[1:] != _aids(old)[1:] or bool(edited & {*_aids(old)[1:]}),
            "Mix": MIXED in then.parts
            and (settings.mix, source.mix_mask) != (then.mix, old.mix_mask)
            and not is_mixing,
        }
        for one in fields(Parameters):
            values = (getattr(own.parameters, one.name) for own in (settings, then))
            differs[label_of(one.name)] = len(set(values)) > 1
        return [label for label, is_changed in differs.items() if is_changed]

    def shown_index(self, viewer: ViewerModel) -> Index:
        """The plane or volume on screen, or the only one that was solved."""
        is_whole = self.solved.index == self.source.layout.index({})
        return self.source.current_index(viewer) if is_whole else self.solved.index

    def score(self, reference: Image, index: Index) -> str:
        """PSNR and SSIM of the parts that look like the image, on one plane or volume."""
        solved, layout = self.solved, self.source.layout
        truth = reference_data(reference, self.source)[index]
        lines = [
            f"{name}: {scores(layout, part[relative(index, solved.index)], truth)}"
            for name, part in solved.arrays.items()
            if has_image_levels(name) and not isinstance(part, list)
        ]
        return "\n".join(lines) or "Scores need reconstructed, structure or denoised, up to 8192²."

    def call(self) -> Call:
        """What repeats this run, with every value that was chosen."""
        plan = self.solved.plan
        chosen: dict[str, Any] = {"preset": plan.preset, "shading": self._shading, "task": None}
        settings = replace(plan.settings, parameters=plan.parameters, **chosen)
        return Call(self.source, settings, self.solved.index)


def versions_of(source: Source, edits: Edits) -> dict[Layer, Version]:
    """The state of each layer that a run of a source reads."""
    layers = (layer for layer in (source.layer, *_aids(source)) if layer is not None)
    return {layer: edits.version(layer) for layer in layers}


def _aids(source: Source) -> tuple[Layer | None, ...]:
    """The layers of a source's mask, flat field and dark field."""
    shared = source.field
    return source.mask_layer, shared and shared.flat, shared and shared.dark


def describe_batch(outcomes: Sequence[Outcome]) -> str:
    """The counts, the first failures with their causes, and what else the user must hear."""
    short = [one._replace(path=Path(one.path.name)) for one in outcomes]
    failures = [f"{one.name}: {one.cause}" for one in short if one.status == "failed"]
    said = remarks([one._replace(choices=(), warnings=()) for one in short])
    doubts = [f"Look at {one.name}: {for_widget(*one.warnings)}" for one in short if one.warnings]
    lines = [tally(outcomes), *_shortened(failures), *_shortened(said), *_shortened(doubts)]
    text = "\n".join(lines)
    return text.replace("overwrite with --", "tick --").replace("--overwrite", "Overwrite")


def describe_runs(viewer: ViewerModel, runs: Sequence[LastRun]) -> str:
    """A line for each source."""
    if len(runs) == 1:
        return runs[0].describe()
    lines = [f"{short_name(viewer, run.source.layer)}: {run.describe(True)}" for run in runs]
    return "\n".join(_shortened(lines))


def _shortened(lines: list[str]) -> list[str]:
    """The first and the last lines, which are those that sum up."""
    if len(lines) <= _MAX_NAMED + 1:
        return lines
    return [*lines[: _MAX_NAMED - 2], f"… {len(lines) - _MAX_NAMED} more …", *lines[-2:]]
