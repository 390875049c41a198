"""A decomposition with everything settled, before any of it is solved."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Self

from napari_elastica.job.layout import Index, Layout
from napari_elastica.job.scaling import Scaling
from napari_elastica.parameters import METHODS, PRESETS, SHADINGS, Parameters, check_choice
from napari_elastica.result import MAIN_PARTS, PARTS
from napari_elastica.tuning.choosing import choose
from napari_elastica.tuning.survey import Survey


@dataclass(frozen=True)
class Settings:
    """What a user asks for, whatever the image."""

    parameters: Parameters = Parameters()  # noqa: RUF009 - it is frozen
    preset: str | None = None
    method: str = "elastica"
    shading: str = "additive"
    volume: bool = False
    """Whether a layer or file that has a depth axis is solved in 3-D."""
    parts: tuple[str, ...] = MAIN_PARTS
    """The parts that become layers or files."""

    def __post_init__(self) -> None:
        if not isinstance(self.parameters, Parameters):
            raise TypeError(
                f"parameters must be a Parameters or None, not {self.parameters!r}; "
                "a preset's name goes in preset="
            )
        if self.preset is not None:
            check_choice("preset", self.preset, PRESETS)
        check_choice("method", self.method, METHODS)
        check_choice("shading", self.shading, SHADINGS)
        if not isinstance(self.volume, bool):
            raise TypeError(f"volume must be true or false, not {self.volume!r}")
        if not isinstance(self.parts, tuple | list) or not self.parts:
            raise ValueError(f"parts must be a list of one or more of {', '.join(PARTS)}")
        for part in self.parts:
            check_choice("part", part, PARTS)
        object.__setattr__(self, "parts", tuple(dict.fromkeys(self.parts)))


@dataclass(frozen=True)
class Plan:
    """The layout of an image, and complete parameters for each of its channels."""

    layout: Layout
    settings: Settings
    chosen: tuple[Parameters, ...]

    @classmethod
    def of(cls, layout: Layout, settings: Settings, surveys: Sequence[Survey]) -> Self:
        """Choose what the settings leave open."""
        is_volume = len(layout.axes) == 3
        shared = replace(settings.parameters, channels=())
        own = settings.parameters.channels or (Parameters(),) * layout.channels
        if len(own) != layout.channels:
            raise ValueError(
                f"the parameters are for {len(own)} channels, but the image has "
                f"{layout.channels}; check channel_axis"
            )
        chosen = tuple(
            choose(
                replace(one, **shared.changes()),
                survey,
                settings.preset,
                settings.method,
                is_volume,
            )
            for one, survey in zip(own, surveys, strict=True)
        )
        return cls(layout, settings, chosen)

    @property
    def parameters(self) -> Parameters:
        """The parameters that repeat this plan."""
        return self.chosen[0] if len(self.chosen) == 1 else Parameters(channels=self.chosen)

    @property
    def multiplicative(self) -> bool:
        """Whether the smooth part is a gain."""
        return self.settings.shading == "multiplicative"

    @property
    def max_num_iter(self) -> int:
        """The most iterations that one unit may take."""
        return max((one.max_num_iter or 1) * (one.mirrors or 1) for one in self.chosen)

    def piece(self, index: Index) -> "Plan":
        """The plan for a piece of one channel, as an image of its own."""
        layout = replace(self.layout, shape=tuple(cut.stop - cut.start for cut in index))
        return Plan(layout, self.settings, (self.chosen[self.layout.channel_of(index)],))

    def scaling(self, index: Index) -> Scaling:
        """The scaling, and with it the parameters, of a unit."""
        return Scaling(self.chosen[self.layout.channel_of(index)], self.multiplicative)


def count_workers(workers: int | None) -> int:
    """The number of threads to use: by default, the cores that this process may run on."""
    if workers is None:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        raise ValueError(f"workers must be a whole number of at least 1, or None, not {workers!r}")
    return int(workers)
