"""Mix the parts of a finished solve. Nothing is solved again, and any thread may do this."""

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np

from napari_elastica.blocks.mixing import output_of
from napari_elastica.job.layout import Index, relative
from napari_elastica.mixing import Mix
from napari_elastica.pipeline.plan import Plan
from napari_elastica.pipeline.solving import Progress
from napari_elastica.result import MIXED
from napari_elastica.viewer.decomposition.lazy import show_lazily
from napari_elastica.viewer.decomposition.solved import Report, Solved, ready_to_show
from napari_elastica.viewer.decomposition.source import Source

# So many values are mixed and drawn quickly enough to follow a slider.
_QUICK_VALUES = 1_500_000


def remix(
    source: Source, solved: Solved, mix: Mix, shown: Index, workers: int, report: Report
) -> Solved:
    """A result whose only part is the mix. A lazy one has the plane that is ``shown`` ready."""
    plan = _plan_for(solved, mix)
    if solved.num_iter is None:
        new = show_lazily(source, solved.levels, plan, solved.index, shown, workers, report)
    else:
        _find_texture(solved, mix, report)
        placed = source.mix_maps, solved.index, solved.factors
        mixed = output_of(solved.levels[0].parts, MIXED, plan.settings, *placed)
        new = ready_to_show(source, plan, solved.index, {MIXED: mixed})
    return replace(solved, plan=plan, arrays=new.arrays, contrast=new.contrast, empty=())


def draft(
    source: Source, solved: Solved, mix: Mix, shown: Index, workers: int, report: Report
) -> Solved | None:
    """The mix of the plane that is shown, thinned out. None if all of it is as quick to mix."""
    layout, level = solved.plan.layout, solved.levels[0]
    if solved.num_iter is None or level.parts.structure.size <= _QUICK_VALUES:
        return None
    _find_texture(solved, mix, report)
    step = math.ceil(math.sqrt(layout.colours * math.prod(layout.pixels) / _QUICK_VALUES))
    factors = tuple(step if axis in layout.axes[-2:] else 1 for axis in range(len(shown)))
    cuts = zip(relative(shown, solved.index), factors, strict=True)
    picks = tuple(slice(cut.start, cut.stop, factor) for cut, factor in cuts)
    arrays = ((field.name, getattr(level.parts, field.name)) for field in fields(level.parts))
    thinned: dict[str, Any] = {
        name: part[picks] for name, part in arrays if isinstance(part, np.ndarray) and part.ndim
    }
    frame, plan = level.plan.piece(relative(shown, solved.index)).frame, _plan_for(solved, mix)
    frame = replace(frame, lengths=tuple(length / step for length in frame.lengths))
    parts = replace(level.parts, _frame=frame, **thinned)
    mixed = output_of(parts, MIXED, plan.settings, source.mix_maps, shown, factors)
    return replace(ready_to_show(source, plan, shown, {MIXED: mixed}), factors=factors)


def is_slow(solved: Solved, mix: Mix) -> bool:
    """Whether a mix is large, or is the first that must tell texture from noise."""
    parts = solved.levels[0].parts
    is_large = solved.num_iter is None or parts.structure.size > _QUICK_VALUES
    return is_large or (mix.needs_texture and parts._texture is None)


def _plan_for(solved: Solved, mix: Mix) -> Plan:
    return replace(solved.plan, settings=replace(solved.plan.settings, mix=mix, parts=(MIXED,)))


def _find_texture(solved: Solved, mix: Mix, report: Report) -> None:
    if mix.needs_texture:
        level = solved.levels[0]
        level.parts = level.parts._with_texture(lambda: report(Progress(0, 1)))
