"""A search for objects or spots, as the widget and a batch make it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import pandas as pd

from napari_elastica.objects.finding import Pause, checked, objects_in, spots_in
from napari_elastica.objects.frames import Frames
from napari_elastica.objects.splitting import Labels

OBJECTS, SPOTS = "objects", "spots"


class Found(NamedTuple):
    """Objects or spots, and the values that were in effect. Spots have no labels or diameter."""

    kind: str
    table: pd.DataFrame
    threshold: float
    background: float = 0.0
    """The value from which the threshold is a step up, or down for dark objects."""
    diameter: float | None = None
    labels: Labels | None = None


@dataclass(frozen=True)
class Search:
    """The arguments of ``find_objects`` or ``find_spots``."""

    threshold: float | None = None
    diameter: float | None = None
    channel: int = 0

    def __post_init__(self) -> None:
        checked("threshold", self.threshold)
        checked("diameter", self.diameter, 1)
        checked("channel", self.channel, 0)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read values such as "diameter=30,channel=1"."""
        try:
            pairs = (word.split("=") for word in text.split(",") if word)
            given = {name.strip(): float(value) for name, value in pairs}
            channel = given.pop("channel", 0.0)
            if not channel.is_integer() or given.keys() - {"threshold", "diameter"}:
                raise ValueError
        except ValueError:
            raise ValueError(
                f"--objects takes values such as threshold=250,diameter=30,channel=1, not {text!r}"
            ) from None
        return cls(given.get("threshold"), given.get("diameter"), int(channel))

    def run(
        self, frames: Frames, kind: str, pixel_size: Sequence[float] | None, pause: Pause
    ) -> Found:
        """Find ``OBJECTS`` or ``SPOTS``."""
        if kind == SPOTS:
            return Found(SPOTS, *spots_in(frames, self.threshold, pixel_size, pause))
        found = objects_in(frames, self.threshold, self.diameter, pixel_size, pause)
        values = found.threshold, found._background, found.diameter
        return Found(OBJECTS, found.table, *values, found.labels)
