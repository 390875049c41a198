"""The plan of a decomposition: every choice is made, but nothing is solved yet."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Self

from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.channel_parameters import choose_all, fits_illumination
from napari_elastica.job.destriping import stripes_in
from napari_elastica.job.field_sample import FieldSample, Images
from napari_elastica.job.layout import Index, Layout
from napari_elastica.job.machine import count_cores
from napari_elastica.job.piece import Overlays
from napari_elastica.job.sampling import Sample, sample_channels
from napari_elastica.job.scaling import Scaling
from napari_elastica.job.settings import Settings as Settings
from napari_elastica.models.dtypes import Values
from napari_elastica.models.illumination.fitting import Illumination, fit_illumination
from napari_elastica.models.illumination.thumbnail import IlluminationSettings, Thumbnail
from napari_elastica.models.spots.background import spot_margin
from napari_elastica.models.stripes.description import Stripes
from napari_elastica.models.time.merging import FRAMES
from napari_elastica.parameters import SHARED as SHARED
from napari_elastica.parameters import Parameters, schedule_of
from napari_elastica.shading import Shading
from napari_elastica.tuning.illumination import illumination_settings_of

_GROUP_PLANES = 32


@dataclass(frozen=True)
class Plan:
    """The layout of an image, and complete parameters for each of its channels."""

    layout: Layout
    settings: Settings
    chosen: tuple[Parameters, ...]
    multiplicative: bool
    """Whether the smooth part is a gain."""
    overlays: Overlays = field(default_factory=Overlays)
    thumbnail: Thumbnail | None = None
    """The sample's thumbnail with its cached fits, if the image is a single plane or volume."""
    reasons: tuple[tuple[str, ...], ...] = ()
    """For each channel, the sentences that say what was chosen and why."""

    @classmethod
    def of(
        cls, layout: Layout, settings: Settings, samples: Sequence[Sample], source: ArrayLike = None
    ) -> Self:
        """Choose all unset parameters from the samples. Stripes are measured on the source."""
        chosen, multiplicative, reasons = choose_all(layout, settings, samples, source)
        first = samples[0]
        is_known = first.indices == [layout.index({})] and schedule_of(chosen[0]).finds_border
        thumbnail = first.thumbnails[0] if is_known and not settings.stripes else None
        return cls(layout, settings, chosen, multiplicative, first.overlays, thumbnail, reasons)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was chosen, and on what evidence."""
        movie = f"Each frame was compared with up to {FRAMES} frames before and after it."
        return by_channel(self.reasons) + (movie,) * (self.layout.frames > 1)

    @property
    def stripes(self) -> list[Stripes]:
        """The stripes of each channel, or an empty list if there are none to remove."""
        found = list(map(stripes_in, self.chosen)) if self.settings.stripes else []
        return found if any(one.strength for one in found) else []

    @property
    def margin(self) -> tuple[int, ...]:
        """The halo that tiles need along each axis to find the background under spots, if any."""
        sizes = [one.shading_size or 1 for one in self.chosen if one.smooth_model == "spots"]
        return spot_margin(max(sizes), self.layout.spacing) if sizes else ()

    @property
    def parameters(self) -> Parameters:
        """The parameters that repeat this plan."""
        return self.chosen[0] if len(self.chosen) == 1 else Parameters(channels=self.chosen)

    @property
    def shading(self) -> str:
        """The kind of shading in effect."""
        return "multiplicative" if self.multiplicative else "additive"

    @property
    def fingerprint(self) -> str | None:
        """The fingerprint of the given ``Shading``, if there is one."""
        return self.overlays.fingerprint

    @property
    def max_num_iter(self) -> int:
        """The most iterations that one plane or volume may take."""
        return max((one.max_num_iter or 1) * (one.mirrors or 1) for one in self.chosen)

    def piece(self, index: Index) -> "Plan":
        """The plan for a piece of one channel, as an image of its own."""
        layout = replace(self.layout, shape=tuple(cut.stop - cut.start for cut in index))
        chosen, overlays = (self.chosen_at(index),), self.overlays.cut(index)
        thumbnail = self.thumbnail if layout == self.layout else None
        reasons = self.reasons[self.layout.channel_of(index) :][:1]
        return Plan(
            layout, self.settings, chosen, self.multiplicative, overlays, thumbnail, reasons
        )

    def bare(self) -> "Plan":
        """A copy without the large arrays, to be stored or sent to tasks."""
        return replace(self, overlays=Overlays(), thumbnail=None)

    def uses_illumination(self, index: Index) -> bool:
        """Whether the smooth part is given or fitted to the background, and not by the solver."""
        is_given = self.settings.shading == SHARED
        is_fitted = fits_illumination(self.settings.method, self.chosen_at(index))
        return is_given or (is_fitted and not self.lifts_spots(index))

    def scaling(self, index: Index) -> Scaling:
        """The intensity scaling at an index, which also holds the channel's parameters."""
        return Scaling(
            self.chosen_at(index), self.multiplicative and not self.uses_illumination(index)
        )

    def illumination(self, index: Index, values: Values, factors: Sequence[int]) -> Illumination:
        """Fit the illumination of a plane or volume, from its pixels binned by these factors."""
        chosen, grid = self.chosen_at(index), (self.layout.pixels, self.layout.spacing)
        has_border = schedule_of(chosen).finds_border and self.settings.shading != SHARED
        thumbnail = Thumbnail(values, grid, factors, has_border)
        return fit_illumination(thumbnail, self.illumination_settings(index))

    def illumination_settings(self, index: Index) -> IlluminationSettings:
        """The settings for that fit. It is very smooth if only the background level is needed."""
        settings = illumination_settings_of(self.chosen_at(index), self.multiplicative)
        if self.settings.shading == SHARED:
            return replace(settings, multiplicative=False, size=math.inf)
        if self.uses_illumination(index):
            return settings
        if self.lifts_spots(index):  # only the border is needed
            return IlluminationSettings()
        return replace(settings, size=max(self.layout.pixels) / 2)

    def is_cartoon(self, index: Index) -> bool:
        """Whether the cartoon model applies, which derives the smooth part from its solution."""
        return self.chosen_at(index).smooth_model == "cartoon"

    def lifts_spots(self, index: Index) -> bool:
        """Whether the spots model applies: anything wider than the spots is background."""
        return self.chosen_at(index).smooth_model == "spots"

    def chosen_at(self, index: Index) -> Parameters:
        """The parameters of the channel that an index selects."""
        return self.chosen[self.layout.channel_of(index)]


def shared_parameters(images: Images, settings: Settings, shading: Shading) -> Parameters:
    """Complete parameters for a group of images, from a bounded sample of them all."""
    fields = FieldSample(images, _GROUP_PLANES, by_plane=False)
    samples = sample_channels(fields, fields.layout, shading=shading)
    return Plan.of(fields.layout, replace(settings, shading=SHARED), samples, fields).parameters


def by_channel(sentences: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """Merge all channels' sentences. One that does not hold for all names its channel."""
    named = (
        sentence
        if all(sentence in other for other in sentences)
        else f"Channel {number}: {sentence}"
        for number, of_channel in enumerate(sentences)
        for sentence in of_channel
    )
    return tuple(dict.fromkeys(named))


def count_workers(workers: int | None) -> int:
    """The number of threads to use: by default, the cores that this process may run on."""
    if workers is None:
        return count_cores()
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        raise ValueError(f"workers must be a whole number of at least 1, or None, not {workers!r}")
    return int(workers)
