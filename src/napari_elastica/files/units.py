"""Units of length and time, by the names that OME-Zarr and napari give them."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

Quantity = tuple[float, str | None]
"""A number and its unit, or None if that is not known."""

MICROMETRE, SECOND = "micrometer", "second"

# Each unit's size in micrometres or seconds, and its other spellings.
_LENGTHS = {
    "picometer": (1e-6, "pm"),
    "angstrom": (1e-4, "å a ångström ångstrom"),
    "nanometer": (1e-3, "nm"),
    MICROMETRE: (1.0, "μm um micron"),
    "millimeter": (1e3, "mm"),
    "centimeter": (1e4, "cm"),
    "decimeter": (1e5, "dm"),
    "meter": (1e6, "m"),
    "kilometer": (1e9, "km"),
    "inch": (25400.0, "in inches"),
    "foot": (304800.0, "ft feet"),
}
_TIMES = {
    "femtosecond": (1e-15, "fs"),
    "picosecond": (1e-12, "ps"),
    "nanosecond": (1e-9, "ns nsec"),
    "microsecond": (1e-6, "μs us μsec usec"),
    "millisecond": (1e-3, "ms msec millisec"),
    SECOND: (1.0, "s sec"),
    "minute": (60.0, "min m"),
    "hour": (3600.0, "h hr"),
    "day": (86400.0, "d"),
}


def number(value: Any) -> float | None:
    """A value from a header as a number, if it is a finite one."""
    try:
        return float(value) if math.isfinite(float(value)) else None
    except (TypeError, ValueError):
        return None


def positive(value: Any) -> float | None:
    """A size from a header as a number, if it is a usable one."""
    size = number(value)
    return size if size and size > 0 else None


def unit_name(letter: str, spelling: object) -> str | None:
    """The name of a unit of time for the axis T, and of length for any other."""
    # ImageJ escapes what is not ASCII.
    text = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(spelling))
    text = unicodedata.normalize("NFKC", text).strip().lower().replace("metre", "meter")
    forms = {text, text.removesuffix("s") if len(text) > 2 else text}
    for name, (_, others) in _units(letter).items():
        if forms & {name, *others.split()}:
            return name
    return None


def convert(letter: str, quantity: tuple[float, object], unit: str | None = None) -> Quantity:
    """Convert a quantity, by default to micrometres or seconds. An unknown unit is left as is."""
    value, known = quantity[0], unit_name(letter, quantity[1])
    if known is None:
        return value, None
    unit = unit or (SECOND if letter == "T" else MICROMETRE)
    return value * (_units(letter)[known][0] / _units(letter)[unit][0]), unit


def in_micrometres(steps: Sequence[tuple[float, object]]) -> list[float] | None:
    """Pixel sizes with their units as micrometres, or None unless all are known lengths."""
    sizes = [convert("X", step) for step in steps]
    is_known = all(unit == MICROMETRE for _, unit in sizes)
    return [abs(size) for size, _ in sizes] if is_known else None


def sizes_of(found: Mapping[str, tuple[Any, object]]) -> dict[str, Quantity]:
    """Keep a header's valid pixel sizes, converted to micrometres and seconds."""
    steps = {letter: (number(value), unit) for letter, (value, unit) in found.items()}
    return {axis: convert(axis, (abs(step), unit)) for axis, (step, unit) in steps.items() if step}


def origin_of(found: Mapping[str, tuple[Any, object]]) -> dict[str, Quantity]:
    """Keep a header's valid coordinates, converted to micrometres and seconds."""
    places = {letter: (number(value), unit) for letter, (value, unit) in found.items()}
    return {a: convert(a, (at, unit)) for a, (at, unit) in places.items() if at is not None}


def _units(letter: str) -> dict[str, tuple[float, str]]:
    return _TIMES if letter == "T" else _LENGTHS
