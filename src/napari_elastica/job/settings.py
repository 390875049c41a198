"""The user's settings, which do not depend on any one image."""

from dataclasses import dataclass, replace
from typing import Any, Self

from napari_elastica.mixing import Mix
from napari_elastica.parameters import METHODS, PRESETS, SHADINGS, SHARED, Parameters, check_choice
from napari_elastica.result import MAIN_PARTS, MIXED, OUTPUTS, TEXTURE_PARTS
from napari_elastica.tasks import AUTOMATIC, TASKS


@dataclass(frozen=True)
class Settings:
    """Everything that the user can set. A settings file stores exactly this."""

    parameters: Parameters = Parameters()  # noqa: RUF009 - it is frozen
    preset: str | None = None
    method: str = "elastica"
    shading: str = "additive"
    """One of ``SHADINGS``, or ``SHARED`` where a ``Shading`` comes with the image."""
    volume: bool = False
    """Whether a layer or file that has a depth axis is solved in 3-D."""
    parts: tuple[str, ...] = MAIN_PARTS
    """The parts that become layers or files."""
    mix: Mix = Mix()  # noqa: RUF009 - it is frozen
    """The amounts in the part ``MIXED``."""
    stripes: bool = False
    """Whether stripes are found and taken out."""
    time: bool = False
    """Whether a layer or file that has a time axis is solved with its neighbouring frames."""
    task: str | None = None
    """The task that the other values began from. Its parameters count unless others are set."""
    bleach: bool = False
    """Whether the specimen's brightness is evened out over frames, or else over planes."""

    @classmethod
    def of(cls, task: str | None = None, **given: Any) -> Self:
        """A task's settings, or the cautious defaults. Values that are not None overrule them."""
        given = {name: value for name, value in given.items() if value is not None}
        if task is None:
            return cls(**given)
        check_choice("task", task, TASKS)
        usual: dict[str, Any] = {"shading": "auto", "parts": TASKS[task].parts} | TASKS[
            task
        ].options
        return cls(**usual | given, task=task)

    def __post_init__(self) -> None:
        if not isinstance(self.parameters, Parameters):
            raise TypeError(
                f"parameters must be a Parameters or None, not {self.parameters!r}; "
                "a preset's name goes in preset="
            )
        if self.task is not None:
            check_choice("task", self.task, TASKS)
            given = [self.parameters, *self.parameters.channels]
            unset = {
                name: value
                for name, value in TASKS[self.task].parameters.changes().items()
                if all(getattr(parameters, name) is None for parameters in given)
            }
            object.__setattr__(self, "parameters", replace(self.parameters, **unset))
        if self.preset is not None:
            check_choice("preset", self.preset, PRESETS)
        check_choice("method", self.method, METHODS)
        check_choice("shading", self.shading, (*SHADINGS, SHARED))
        for name in ("volume", "stripes", "time", "bleach"):
            if not isinstance(getattr(self, name), bool):
                raise TypeError(f"{name} must be true or false, not {getattr(self, name)!r}")
        if not isinstance(self.mix, Mix):
            raise TypeError(f"mix must give the amounts by their names, not {self.mix!r}")
        if not isinstance(self.parts, tuple | list) or not self.parts:
            raise ValueError(f"parts must be a list of one or more of {', '.join(OUTPUTS)}")
        for part in self.parts:
            check_choice("part", part, OUTPUTS)
        object.__setattr__(self, "parts", tuple(dict.fromkeys(self.parts)))

    def nearest_task(self) -> str | None:
        """The task that is named, unless the preset is another. Older files name none.

        For those it is the task that has their preset and parts, and all that it turns on.
        """
        if self.task is not None:
            return self.task if self.preset == Settings.of(self.task).preset else None
        given = self.parameters.changes().items()
        alike = (
            name
            for name, task in TASKS.items()
            if (task.options.get("preset"), set(task.parts)) == (self.preset, set(self.parts))
            and all(getattr(self, option) == value for option, value in task.options.items())
            and task.parameters.changes().items() <= given
            and name != AUTOMATIC
        )
        return max(alike, key=lambda name: len(TASKS[name].options), default=None)

    @property
    def is_shared(self) -> bool:
        """Whether one ``Shading`` is given or estimated for all planes."""
        return self.shading == SHARED

    @property
    def needs_texture(self) -> bool:
        """Whether any requested part needs texture and noise to be separated."""
        is_mixed = MIXED in self.parts and self.mix.needs_texture
        return is_mixed or not set(self.parts).isdisjoint(TEXTURE_PARTS)
