"""What the widget tells the user about finished work."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from napari.layers import Image

from napari_elastica.batch.outcomes import Outcome, tally
from napari_elastica.blocks.tiling import relative
from napari_elastica.job.layout import Index
from napari_elastica.result import SIGNED_PARTS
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

    def describe(self) -> str:
        """The noise, the iterations and the time."""
        solved = self.solved
        noise = ", ".join(f"{one.noise_level:.3g}" for one in solved.plan.chosen[:_MAX_NAMED])
        if solved.num_iter is None:
            return f"Noise {noise}. Lazy layers: other planes and tiles are solved when shown."
        return f"Noise {noise}, {solved.num_iter} iterations, {solved.seconds:.2f} s"

    def score(self, reference: Image, shown: Index) -> str:
        """PSNR and SSIM of the parts that look like the image, on the unit that is shown."""
        solved, layout = self.solved, self.source.layout
        unit = shown if solved.index == layout.index({}) else solved.index
        truth = reference_data(reference, self.source)[unit]
        lines = [
            f"{name}: {scores(layout, part[relative(unit, solved.index)], truth)}"
            for name, part in solved.arrays.items()
            if name not in SIGNED_PARTS and not isinstance(part, list)
        ]
        return "\n".join(lines) or "Scores need reconstructed, structure or denoised, up to 8192²."

    def script(self) -> str:
        """Python that repeats this run, with every value that was chosen."""
        plan = self.solved.plan
        settings = replace(plan.settings, parameters=plan.parameters)
        return as_python(self.source, settings, self.solved.index)


def describe_batch(outcomes: Sequence[Outcome]) -> str:
    """The counts, and the first failures with their causes."""
    failures = [f"{one.path.name}: {one.cause}" for one in outcomes if one.status == "failed"]
    return "\n".join([tally(outcomes), *failures[:_MAX_NAMED]])
