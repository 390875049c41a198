"""The interface of a step: work before or after the solve that reads a limited neighbourhood.

A step says which patches give the result for a box, and what it finds in one patch. Whole, tiled
and preview runs differ only in the boxes that they ask for.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from napari_elastica.job.layout import Index, Layout, relative, widened
from napari_elastica.job.piece import Piece
from napari_elastica.job.settings import Settings
from napari_elastica.job.setup import Channel, Setup
from napari_elastica.models.dtypes import Floats
from napari_elastica.parameters import Parameters
from napari_elastica.result import Array, Decomposition

Finding = Generator[None, None, Sequence[Floats]]


class When(Enum):
    """When a step runs."""

    BEFORE = auto()
    """It reads the image, and takes something out of it for the solve."""
    AFTER = auto()
    """It reads ``reconstructed`` and ``oscillatory``, and improves the parts."""
    ON_REQUEST = auto()
    """It reads the same, but runs only when its part is first used."""


class Patch(NamedTuple):
    """One unit of a step's work. Where the kept pixels of patches overlap, their results add up."""

    read: Index
    kept: Index
    frames: tuple[Index, ...] = ()
    """The indices to read in this frame and those around it, if the step compares frames."""

    @property
    def reads(self) -> tuple[Index, ...]:
        """All that is read."""
        return self.frames or (self.read,)

    def crop(self, found: Sequence[Floats]) -> list[Floats]:
        """Cut what was found to the kept pixels. A copy lets the rest be freed."""
        inside = relative(self.kept, self.read)
        return [values if self.kept == self.read else values[inside].copy() for values in found]


class Step(ABC):
    """A step has no state, and pickles for dask. Indices and layouts are the whole image's."""

    when: When
    num_found = 1
    """The number of arrays that ``find`` returns."""
    cost = 0
    """Its time as a multiple of the solve's, for the progress bar."""
    bytes_per_value = 0
    """The memory that it needs beside the result's."""

    def is_asked_for(self, settings: Settings, layout: Layout) -> bool:
        """Whether the user's options turn it on."""
        return True

    def choose(self, channel: Channel) -> Channel:
        """Measure what it needs, as parameters with notes. It is called even if it is off."""
        return channel

    def has_work(self, parameters: Parameters) -> bool:
        """Whether there is anything to do for a channel. If not, what is found is 0."""
        return True

    def reduced(self, parameters: Parameters, factor: float) -> Parameters:
        """Adapt its parameters to a copy whose pixels are larger by a factor."""
        return parameters

    def cut(self, parameters: Parameters, layout: Layout, index: Index) -> Parameters:
        """Adapt its parameters to the pixels at an index, as an image of their own."""
        return parameters

    def halo(self, layout: Layout) -> dict[int, int]:
        """How many pixels or frames to each side affect a pixel, by axis."""
        return {}

    def patches(self, layout: Layout, box: Index) -> Iterable[Patch]:
        """The patches that cover a box of one plane or volume."""
        return [Patch(widened(box, self.halo(layout), layout.shape), box)]

    def prepare(self, setup: Setup, *pieces: Piece) -> Any:
        """Prepare what was read, once for all patches that use it. ``When`` lists the pieces."""
        return pieces

    @abstractmethod
    def find(self, setup: Setup, patch: Patch, prepared: Sequence[Any]) -> Finding:
        """Return float32 arrays over ``patch.read``, from what was prepared for each read."""

    def remove(self, image: Array, *found: Array) -> Array:
        """Before the solve: the image without what was found. The arrays may be lazy."""
        return image - found[0]

    @abstractmethod
    def add(self, parts: Decomposition[Array], *found: Any) -> Decomposition[Array]:
        """Put what was found into the parts, which may be lazy.

        A step that runs on request is given a function instead, which runs it on some parts. That
        function calls its second argument now and then, which may raise to cancel it.
        """
