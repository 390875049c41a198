"""The input that every solver takes, and the progress and parts that it returns."""

import math
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from napari_elastica.models.dtypes import Flags, Floats


@dataclass(frozen=True)
class Problem:
    """One plane or volume, scaled to about [0, 1] and finite everywhere."""

    image: Floats
    """Shape (channels, *pixels). Further channels hold colour differences."""
    spacing: tuple[float, ...]
    """The pixel size along each axis, where the finest is 1."""
    missing: Flags | None = None
    """Pixels to leave out of the fit. The image holds a first guess there."""
    level: Floats | None = None
    """The noise at each pixel relative to the image's noise level, if it varies."""
    workers: int = 1
    mean: Floats | None = None
    """Each channel's mean in the whole image, if this is a piece of one."""


class Parts(NamedTuple):
    """The model's v, w and n: new arrays in the shape and scale of the problem's image."""

    structure: Floats
    smooth: Floats
    oscillation: Floats


class Iterate(NamedTuple):
    """A solver's state after an iteration, or after a stage of its set-up."""

    num_iter: int
    """Iterations so far."""
    change: float
    """The relative change that the stopping rule tests; NaN for a stage of the set-up."""
    parts: Callable[[], Parts] | None = None
    """Computes v and w so far; n may be left 0. Valid until the solver resumes."""


STAGE = Iterate(0, math.nan)
"""What a solver yields for a step that is not an iteration."""

Solve = Generator[Iterate, None, Parts]

_Result = TypeVar("_Result")
_Step = TypeVar("_Step")
_Other = TypeVar("_Other")

Staged = Generator[None, None, _Result]
"""Work that yields between its stages, so that it can be cancelled, and returns its result."""


def drain(steps: Generator[Any, None, _Result]) -> _Result:
    """Run a generator to its end, and return its result."""
    try:
        while True:
            next(steps)
    except StopIteration as stop:
        return stop.value


def relay(
    steps: Generator[_Step, None, _Result], convert: Callable[[_Step], _Other]
) -> Generator[_Other, None, _Result]:
    """``yield from`` with each step converted. Closing this closes ``steps``."""
    with closing(steps):
        while True:
            try:
                step = next(steps)
            except StopIteration as stop:
                return stop.value
            yield convert(step)
