"""Recombine the parts of a decomposition in chosen amounts."""

from dataclasses import dataclass, fields
from typing import Any, Self

from napari_elastica.parameters import Bounds

_BOUNDS = Bounds(0, 100)


@dataclass(frozen=True)
class Mix:
    """The amounts of the parts. With 1 for each, the mix is the image."""

    smooth: float = 1.0
    texture: float = 1.0
    noise: float = 1.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, _BOUNDS.checked(f"the mix's {name}", value))

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read amounts that are written as on the command line.

        Examples
        --------
        >>> Mix.parse("smooth=0.5, noise=0")
        Mix(smooth=0.5, texture=1.0, noise=0.0)
        """
        names, amounts = [field.name for field in fields(cls)], dict[str, float]()
        for entry in text.split(","):
            name, _, value = (word.strip() for word in entry.partition("="))
            try:
                if name not in names or name in amounts:
                    raise ValueError
                amounts[name] = float(value)
            except ValueError:
                raise ValueError(
                    f"cannot read {entry.strip()!r} in the mix; name each of {', '.join(names)} "
                    "at most once and write decimals with a point, as in smooth=0.5,noise=0"
                ) from None
        return cls(**amounts)

    @property
    def needs_texture(self) -> bool:
        """Whether texture and noise must be told apart."""
        return self.texture != self.noise

    def of(self, parts: Any) -> Any:
        """Mix the parts of a result, or of anything with its attributes, in memory or lazy."""
        detail = self.noise * parts.oscillatory
        if self.needs_texture:
            detail = detail + (self.texture - self.noise) * parts.texture
        if parts.shading == "additive":
            return parts.reconstructed + detail + (self.smooth - 1) * parts.smooth
        # A gain is raised to a power, which changes all colours of a pixel by one factor.
        shaded = parts.structure * parts.smooth
        offset = parts.reconstructed - shaded  # non-zero only with a shared shading
        return (shaded + detail) * parts.smooth ** (self.smooth - 1) + self.smooth * offset
