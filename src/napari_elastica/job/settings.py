"""The user's settings, which do not depend on any one image."""

from dataclasses import dataclass

from napari_elastica.mixing import Mix
from napari_elastica.parameters import METHODS, PRESETS, SHADINGS, SHARED, Parameters, check_choice
from napari_elastica.result import MAIN_PARTS, MIXED, OUTPUTS, TEXTURE_PARTS, Array, Decomposition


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

    def __post_init__(self) -> None:
        if not isinstance(self.parameters, Parameters):
            raise TypeError(
                f"parameters must be a Parameters or None, not {self.parameters!r}; "
                "a preset's name goes in preset="
            )
        if self.preset is not None:
            check_choice("preset", self.preset, PRESETS)
        check_choice("method", self.method, METHODS)
        if self.shading != SHARED:
            check_choice("shading", self.shading, SHADINGS)
        for name in ("volume", "stripes", "time"):
            if not isinstance(getattr(self, name), bool):
                raise TypeError(f"{name} must be true or false, not {getattr(self, name)!r}")
        if not isinstance(self.mix, Mix):
            raise TypeError(
                f"mix must give the amounts of smooth, texture and noise, not {self.mix!r}"
            )
        if not isinstance(self.parts, tuple | list) or not self.parts:
            raise ValueError(f"parts must be a list of one or more of {', '.join(OUTPUTS)}")
        for part in self.parts:
            check_choice("part", part, OUTPUTS)
        object.__setattr__(self, "parts", tuple(dict.fromkeys(self.parts)))

    @property
    def needs_texture(self) -> bool:
        """Whether any requested part needs texture and noise to be separated."""
        is_mixed = MIXED in self.parts and self.mix.needs_texture
        return is_mixed or not set(self.parts).isdisjoint(TEXTURE_PARTS)

    def part_of(self, parts: Decomposition[Array], name: str) -> Array:
        """Get one of ``OUTPUTS`` from a result."""
        part: Array = self.mix.of(parts) if name == MIXED else getattr(parts, name)
        return part
