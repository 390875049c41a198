"""What smooth models and steps are told: while parameters are chosen, and while they run."""

from dataclasses import dataclass, replace
from typing import Any, Self

from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.layout import Layout
from napari_elastica.job.sampling import Sample
from napari_elastica.job.settings import Settings
from napari_elastica.models.illumination.thumbnail import Thumbnail
from napari_elastica.notes import Note, Notes
from napari_elastica.parameters import Parameters


@dataclass(frozen=True)
class Channel:
    """One channel of an image, with the parameters and notes that have been chosen so far."""

    number: int
    source: ArrayLike
    layout: Layout
    settings: Settings
    sample: Sample
    parameters: Parameters
    notes: Notes = ()

    def with_choice(self, *notes: Note, **values: Any) -> Self:
        """Set some parameters, and add notes on them."""
        parameters = replace(self.parameters, **values) if values else self.parameters
        return replace(self, parameters=parameters, notes=self.notes + notes)


@dataclass(frozen=True)
class Setup:
    """All that is needed to work on one channel, once its parameters are complete."""

    layout: Layout
    parameters: Parameters
    method: str
    multiplicative: bool
    """Whether the smooth part is a gain."""
    checks: frozenset[str]
    """The kinds of warning that apply."""
    thumbnail: Thumbnail | None
    """The sample's thumbnail with its cached fits, if it shows this very plane or volume."""
