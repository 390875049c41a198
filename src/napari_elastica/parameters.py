"""The parameters of a decomposition, and the names of its options."""

# ruff: noqa: RUF009 - the calls in the defaults only make fields

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

from napari_elastica.catalogue import SMOOTH_MODELS

PRESETS = (
    *("photo", "shapes", "fluorescence", "brightfield", "document", "paper"),
    *list(SMOOTH_MODELS)[1:],
)
METHODS = ("elastica", "model-1", "model-2", "model-3", "cep", "hklm")
SHADINGS = ("additive", "multiplicative", "auto")
# The value of ``Settings.shading`` when a ``Shading`` is given.
SHARED = "shared"

# Each control is one of the paper's weights in other units. A weight that is set overrules it.
WEIGHT_OF = {"weakest_edge": "alpha_0", "roundness": "alpha_curv", "shading_size": "alpha_w"}


class Schedule(NamedTuple):
    """The behaviour that a schedule's name selects."""

    is_published: bool
    """Whether the solver runs as in the paper, with the paper's constants."""
    finds_border: bool
    """Whether field stops and padding are left out."""
    fits_illumination: bool
    """Whether the smooth part is fitted apart from the solver."""


_SCHEDULES = {"fast": Schedule(False, True, True), "paper": Schedule(True, False, False)}
SCHEDULES = tuple(_SCHEDULES)


def schedule_of(parameters: "Parameters") -> Schedule:
    """Look up the behaviour of the parameters' schedule."""
    return _SCHEDULES[parameters.schedule]


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of an option's names."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")


@dataclass(frozen=True)
class Bounds:
    """The numbers that a parameter may take."""

    low: float
    high: float = math.inf
    whole: bool = False

    def checked(self, name: str, value: object) -> float:
        """Return the value as a Python number, or raise an error that says what is allowed."""
        kind = "a whole number" if self.whole else "a finite number"
        if isinstance(value, bool) or not isinstance(value, Integral if self.whole else Real):
            raise TypeError(f"{name} must be {kind}, not {value!r}")
        number = float(value)
        if not self.low <= number <= self.high or not math.isfinite(number):
            limits = f" of at least {self.low:g}" * math.isfinite(self.low)
            limits += f" and at most {self.high:g}" * math.isfinite(self.high)
            raise ValueError(f"{name} must be {kind}{limits}, not {value!r}")
        return int(number) if self.whole else number


# A field is None only until it is chosen. This type spares the code that reads chosen parameters
# a check at each use, as typeshed's alias of the same name does.
MaybeNone = Any


def _number(low: float, high: float = math.inf, whole: bool = False, needed: bool = True) -> Any:
    """Declare a numeric parameter. No solve can start while a ``needed`` one is None."""
    return field(default=None, metadata={"bounds": Bounds(low, high, whole), "needed": needed})


def _table() -> Any:
    return field(default=None, metadata={"needed": True})


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """How to decompose an image. What is set stays, and what is None is chosen from the image.

    Most work needs the first five at most. ``docs/api.md`` describes the solver's constants.

    Attributes
    ----------
    noise_level : float
        The noise's standard deviation, in the image's units. Larger smooths more.
    weakest_edge : float
        The height of the weakest step that counts as an edge, in the image's units.
    roundness : float
        How strongly contours are rounded. 0 leaves them alone, and 30 is strong.
    shading_size : float
        The wavelength in pixels above which variation without edges counts as shading.
    texture_size : float
        The longest period in pixels of patterns that go to ``oscillatory``. 0 for none.
    polarity : float
        1 if objects are brighter than their background, -1 if darker, 0 if they may be either.
    haze_amount : float
        With the preset "haze": 0 removes none, 1 as much as was measured, and 2 is strong.
    stripe_angle : float
        With ``stripes=True``, their direction in degrees: 0 is horizontal, and 90 is vertical.
    alpha_0, alpha_curv, alpha_w, alpha_n : float
        The paper's weights, for intensities in [0, 1]. The first three overrule
        ``weakest_edge``, ``roundness`` and ``shading_size``.

    Examples
    --------
    >>> Parameters(shading_size=120).changes()
    {'shading_size': 120.0}
    """

    noise_level: float | MaybeNone = _number(0)
    weakest_edge: float | MaybeNone = _number(0)
    roundness: float | MaybeNone = _number(0)
    shading_size: float | MaybeNone = _number(1e-3, 1e9)
    texture_size: float | MaybeNone = _number(0, 1000)
    polarity: float | None = _number(-1, 1, needed=False)

    alpha_0: float | None = _number(0, 1e12, needed=False)
    alpha_curv: float | None = _number(0, 1e6, needed=False)
    alpha_w: float | None = _number(0, 1e15, needed=False)
    alpha_n: float | MaybeNone = _number(0, 1e15)

    schedule: str = "fast"
    max_num_iter: int | MaybeNone = _number(1, whole=True)
    tolerance: float | MaybeNone = _number(0)
    tau: float | MaybeNone = _number(1e-6, 1e6)
    gamma_1: float | MaybeNone = _number(1e-15, 1e12)
    gamma_2: float | MaybeNone = _number(1e-9, 1e9)
    gamma_3: float | MaybeNone = _number(1e-9, 1e9)
    ramp_num_iter: int | MaybeNone = _number(0, whole=True)
    tau_start: float | MaybeNone = _number(1e-6, 1e6)
    softness: float | MaybeNone = _number(0, 1)
    softness_start: float | MaybeNone = _number(0, 1)
    inertia: float | MaybeNone = _number(0, 0.99)
    draft_size: float | MaybeNone = _number(1e-3, 1e9)
    anchor: float | MaybeNone = _number(0, 100)
    start_blur: float | MaybeNone = _number(0, 100)
    start_share: float | MaybeNone = _number(0, 1)
    edge_blur: float | MaybeNone = _number(0, 100)
    restore_size: float | MaybeNone = _number(0, 1000)
    faintest_texture: float | MaybeNone = _number(0, 1000)
    texture_gain: float | MaybeNone = _number(0, 1000)
    chroma_tau: float | MaybeNone = _number(1e-3, 1e3)
    chroma_gain: float | MaybeNone = _number(1e-3, 1e3)
    mirrors: int | MaybeNone = _number(1, 4, whole=True)

    stripe_angle: float | None = _number(-360, 360, needed=False)
    stripe_strength: float | None = _number(0, needed=False)
    stripe_length: float | None = _number(1, 1e9, needed=False)
    stripe_width: float | None = _number(0, 1000, needed=False)
    stripe_shading: str | None = None
    bleach_gains: tuple[float, ...] | None = None
    bleach_offset: float | None = _number(-math.inf, needed=False)

    haze_amount: float | None = _number(0, 10, needed=False)
    haze_size: float | None = _number(1, 1000, needed=False)
    haze_profile: tuple[float, ...] | None = None

    smooth_model: str | None = None
    shading_strength: float | None = _number(0, 1, needed=False)
    stroke_width: float | None = _number(0, 1e9, needed=False)
    noise_floor: float | MaybeNone = _number(0)
    noise_profile: tuple[tuple[float, float], ...] | MaybeNone = _table()
    noise_spectrum: tuple[tuple[float, ...], ...] | MaybeNone = _table()
    line_noise: tuple[float, float] | MaybeNone = _table()
    clipped_at: tuple[float, ...] | MaybeNone = _table()
    outlier_limit: float | MaybeNone = _number(0, 1e6)
    data_range: tuple[float, float] | MaybeNone = _table()
    channels: tuple["Parameters", ...] = ()

    def __post_init__(self) -> None:
        def put(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        for name, bounds in BOUNDS.items():
            if getattr(self, name) is not None:
                put(name, bounds.checked(name, getattr(self, name)))
        check_choice("schedule", self.schedule, SCHEDULES)
        if self.smooth_model is not None:
            check_choice("smooth_model", self.smooth_model, SMOOTH_MODELS)
        if self.stripe_shading is not None:
            check_choice("stripe_shading", self.stripe_shading, SHADINGS[:2])
        if self.bleach_gains is not None:
            put("bleach_gains", _numbers("bleach_gains", self.bleach_gains, Bounds(1e-6, 1e6)))
        if self.data_range is not None:
            low, high = _pair("data_range", self.data_range)
            if not low < high:
                raise ValueError(f"data_range must be (low, high) with low < high, not {low, high}")
            put("data_range", (low, high))
        if self.noise_profile is not None:
            if not isinstance(self.noise_profile, Iterable):
                raise TypeError("noise_profile must hold (brightness, factor) pairs")
            knots = tuple(sorted(_pair("a noise_profile entry", k) for k in self.noise_profile))
            if any(factor <= 0 for _, factor in knots):
                raise ValueError("the factors of noise_profile must be above 0")
            put("noise_profile", knots)
        if self.noise_spectrum is not None:
            put("noise_spectrum", _spectra(self.noise_spectrum))
        if self.line_noise is not None:
            pair = _pair("line_noise", self.line_noise)
            put("line_noise", tuple(Bounds(0).checked("line_noise", one) for one in pair))
        if self.clipped_at is not None:
            put("clipped_at", _numbers("clipped_at", self.clipped_at, Bounds(-math.inf)))
        if self.haze_profile is not None:
            profile = _numbers("haze_profile", self.haze_profile, Bounds(-math.inf))
            if len(profile) != 6 or min(profile[:5]) < 0:
                raise ValueError("haze_profile must be six numbers, of which five are at least 0")
            put("haze_profile", profile)
        if not isinstance(self.channels, tuple | list) or not all(
            isinstance(one, Parameters) and not one.channels for one in self.channels
        ):
            raise TypeError("channels must hold one Parameters for each channel")
        put("channels", tuple(self.channels))

    @classmethod
    def paper(
        cls,
        alpha_0: float = 2e-3,
        alpha_curv: float = 0.1,
        alpha_w: float = 50,
        alpha_n: float = 10,
        max_num_iter: int = 1000,
        tolerance: float = 1e-6,
    ) -> Self:
        """The published constants and schedule.

        The weights are meant for intensities in [0, 1]: to repeat a figure of the paper, also
        pass ``data_range=(0, 1)`` to ``decompose``.
        """
        return cls(
            alpha_0=alpha_0,
            alpha_curv=alpha_curv,
            alpha_w=alpha_w,
            alpha_n=alpha_n,
            max_num_iter=max_num_iter,
            tolerance=tolerance,
            schedule="paper",
        )

    def changes(self) -> dict[str, Any]:
        """The fields that are set, so that ``Parameters(**p.changes()) == p``."""
        values = ((item, getattr(self, item.name)) for item in fields(self))
        return {item.name: value for item, value in values if value != item.default}

    def __repr__(self) -> str:
        return f"Parameters({', '.join(f'{k}={v!r}' for k, v in self.changes().items())})"


BOUNDS: dict[str, Bounds] = {
    f.name: f.metadata["bounds"] for f in fields(Parameters) if "bounds" in f.metadata
}
NEEDED = tuple(f.name for f in fields(Parameters) if f.metadata.get("needed"))


def _numbers(name: str, values: object, bounds: Bounds) -> tuple[float, ...]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must hold numbers, not {values!r}")
    return tuple(bounds.checked(f"each value of {name}", value) for value in values)


def _spectra(value: object) -> tuple[tuple[float, ...], ...]:
    if isinstance(value, Iterable):
        rows = tuple(_numbers("a row of noise_spectrum", row, Bounds(0, 1e6)) for row in value)
        if len(rows) <= 2 and all(len(row) == 64 for row in rows):
            return rows
    raise ValueError("noise_spectrum must hold up to two rows of 64 factors: brightness, colour")


def _pair(name: str, value: Any) -> tuple[float, float]:
    try:
        first, second = map(float, () if isinstance(value, str) else value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be two numbers, not {value!r}") from None
    if not (math.isfinite(first) and math.isfinite(second)):
        raise ValueError(f"{name} must be two finite numbers, not {value!r}")
    return first, second
