"""What the widget tells the user about finished work."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from napari.layers import Image

from napari_elastica.batch.outcomes import Outcome, remarks, tally
from napari_elastica.blocks.tiling import relative
from napari_elastica.display import has_image_levels
from napari_elastica.job.layout import Index
from napari_elastica.viewer.comparison.scores import reference_data, scores
from napari_elastica.viewer.decomposition.solved import Solved
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.scripting import as_python

_MAX_NAMED = 5


@dataclass(frozen=True)
class LastRun:
    """A source and its result."""

    source: Source
    solved: Solved

    @property
    def _shading(self) -> str:
        plan = self.solved.plan
        return plan.shading if plan.settings.shading == "auto" else plan.settings.shading

    def describe(self) -> str:
        """The noise, the kind of shading, the iterations and the time."""
        solved = self.solved
        noise = ", ".join(f"{one.noise_level:.3g}" for one in solved.plan.chosen[:_MAX_NAMED])
        found = f"Noise {noise}, {self._shading}"
        if solved.num_iter is None:
            return f"{found}. Too large for memory: planes are solved as they are shown."
        return f"{found}, {solved.num_iter} iterations, {solved.seconds:.2f} s"

    def score(self, reference: Image, shown: Index) -> str:
        """PSNR and SSIM of the parts that look like the image, on the unit that is shown."""
        solved, layout = self.solved, self.source.layout
        unit = shown if solved.index == layout.index({}) else solved.index
        truth = reference_data(reference, self.source)[unit]
        lines = [
            f"{name}: {scores(layout, part[relative(unit, solved.index)], truth)}"
            for name, part in solved.arrays.items()
            if has_image_levels(name) and not isinstance(part, list)
        ]
        return "\n".join(lines) or "Scores need reconstructed, structure or denoised, up to 8192²."

    def script(self) -> str:
        """Python that repeats this run, with every value that was chosen."""
        plan = self.solved.plan
        settings = replace(plan.settings, parameters=plan.parameters, shading=self._shading)
        return as_python(self.source, settings, self.solved.index)


def describe_batch(outcomes: Sequence[Outcome]) -> str:
    """The counts, the first failures with their causes, and what else the user must hear."""
    short = [one._replace(path=Path(one.path.name)) for one in outcomes]
    failures = [f"{one.name}: {one.cause}" for one in short if one.status == "failed"]
    text = "\n".join([tally(outcomes), *_shortened(failures), *_shortened(remarks(short))])
    return text.replace("overwrite with --", "tick --").replace("--overwrite", "Overwrite")


def describe_runs(runs: Sequence[LastRun]) -> str:
    """A line for each source."""
    if len(runs) == 1:
        return runs[0].describe()
    return "\n".join(_shortened([f"{run.source.layer.name}: {run.describe()}" for run in runs]))


def _shortened(lines: list[str]) -> list[str]:
    """The first and the last lines, which are those that sum up."""
    if len(lines) <= _MAX_NAMED + 1:
        return lines
    return [*lines[: _MAX_NAMED - 2], f"… {len(lines) - _MAX_NAMED} more …", *lines[-2:]]
