"""The amounts of a mix. The command line imports this, so NumPy is loaded only to mix."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from napari_elastica.parameters import Bounds

_FACTOR, _SHARE = Bounds(0, 100), Bounds(0, 1)
BOUNDS = {
    "smooth": _FACTOR,
    "texture": _FACTOR,
    "noise": _FACTOR,
    "shadows": _SHARE,
    "white": _SHARE,
}
MASK = "mask"
"""The name of the map that says where a mix applies. Other maps are named for their amount."""


@dataclass(frozen=True)
class Mix:
    """The amounts, as numbers. With the defaults, the mix is the image."""

    smooth: float = 1.0
    texture: float = 1.0
    noise: float = 1.0
    shadows: float = 0.0
    white: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, BOUNDS[name].checked(f"the mix's {name}", value))

    def parsed(self, text: str) -> Self:
        """Change the amounts that are written as on the command line.

        Examples
        --------
        >>> Mix(white=1).parsed("smooth=0.5, noise=0")
        Mix(smooth=0.5, texture=1.0, noise=0.0, shadows=0.0, white=1.0)
        """
        amounts = dict[str, float]()
        for entry in text.split(","):
            name, _, value = (word.strip() for word in entry.partition("="))
            try:
                if name not in BOUNDS or name in amounts:
                    raise ValueError
                amounts[name] = float(value)
            except ValueError:
                raise ValueError(
                    f"cannot read {entry.strip()!r} in the mix; name each of {', '.join(BOUNDS)} "
                    "at most once and write decimals with a point, as in smooth=0.5,noise=0"
                ) from None
        return replace(self, **amounts)

    def changed(self, amounts: object) -> tuple[Self, dict[str, Any]]:
        """Take those of a script's amounts that are numbers. The arrays are returned apart."""
        if not isinstance(amounts, Mapping) or not set(amounts) <= set(BOUNDS):
            raise TypeError(f"mix must be a dict whose keys are among {', '.join(BOUNDS)}")
        maps = {name: amount for name, amount in amounts.items() if _is_array(amount)}
        numbers = {
            name: amount.item() if getattr(amount, "shape", None) == () else amount
            for name, amount in amounts.items()
            if name not in maps
        }
        return replace(self, **numbers), maps

    def changes(self) -> dict[str, float]:
        """The amounts that differ from the defaults."""
        return {name: value for name, value in vars(self).items() if value != getattr(Mix, name)}

    @property
    def needs_texture(self) -> bool:
        """Whether texture and noise must be told apart."""
        return self.texture != self.noise


def _is_array(amount: object) -> bool:
    return isinstance(amount, list | tuple) or bool(getattr(amount, "shape", ()))
