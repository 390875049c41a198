"""Parts that are ready to show, and what is kept of their solve."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_elastica.display import Contrast, contrast_of_part, is_empty
from napari_elastica.job.arrays import ArrayLike, load
from napari_elastica.job.layout import Index
from napari_elastica.models.dtypes import Floats
from napari_elastica.notes import Notes
from napari_elastica.pipeline.plan import Plan
from napari_elastica.pipeline.solving import Progress
from napari_elastica.result import Decomposition
from napari_elastica.viewer.decomposition.source import Source

Report = Callable[[Progress], object]
"""Is called with each step. It cancels the work by raising."""


@dataclass(eq=False)
class Level:
    """The parts at one resolution, from which a mix is made without solving again."""

    plan: Plan
    parts: Decomposition[Any]
    """They get their texture when a mix first needs it."""
    pixels: ArrayLike = None
    """The source at this resolution, if the parts are lazy."""


@dataclass(frozen=True)
class Solved:
    """Parts of the source's pixels at an index. A part that is a list is a pyramid."""

    plan: Plan
    index: Index
    arrays: dict[str, Any]
    contrast: dict[str, Contrast]
    empty: tuple[str, ...] = ()
    """The parts that nothing went into."""
    factors: tuple[int, ...] = ()
    num_iter: int | None = None
    """None if the parts are lazy, or are still forming."""
    seconds: float = 0.0
    changes: Sequence[float] = field(default_factory=list)
    notes: Notes = ()
    warnings: Notes = ()
    levels: Sequence[Level] = ()


def ready_to_show(source: Source, plan: Plan, index: Index, parts: dict[str, Floats]) -> Solved:
    """Add contrast limits, and give colour parts the alpha that napari draws."""
    arrays = parts
    if has_alpha(plan):
        alpha = load(source.data[index])[..., 3:]
        arrays = {name: with_alpha(a, _thinned_like(alpha, a)) for name, a in parts.items()}
    return judged_by(parts, plan, index, arrays)


def judged_by(seen: dict[str, Floats], plan: Plan, index: Index, arrays: dict[str, Any]) -> Solved:
    """Wrap arrays with contrast limits that are computed from a sample of them."""
    colours = {name: part[..., :3] if plan.layout.rgb else part for name, part in seen.items()}
    contrast = {name: contrast_of_part(colours[name], name, plan.multiplicative) for name in seen}
    empty = tuple(name for name in colours if is_empty(colours[name], name))
    return Solved(plan, index, arrays, contrast, empty)


def has_alpha(plan: Plan) -> bool:
    """Whether the image is RGBA."""
    return plan.layout.rgb and plan.layout.shape[-1] == 4


def with_alpha(part: Any, alpha: Any) -> Any:
    """Contrast limits leave alpha alone, and napari takes a float alpha of 1 as opaque."""
    opaque = np.iinfo(alpha.dtype).max if alpha.dtype.kind in "iu" else 1
    return np.concatenate([part[..., :3], (alpha / opaque).astype(np.float32)], axis=-1)


def _thinned_like(alpha: Any, part: Floats) -> Any:
    lengths = zip(alpha.shape[:-1], part.shape, strict=False)
    picks = (np.linspace(0, whole - 1, thinned).astype(int) for whole, thinned in lengths)
    return alpha if alpha.shape[:-1] == part.shape[:-1] else alpha[np.ix_(*picks)]
