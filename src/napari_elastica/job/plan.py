"""A decomposition with everything settled, before any of it is solved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Self

from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.choices import choose_all, fits_illumination
from napari_elastica.job.destriping import stripes_in
from napari_elastica.job.fields import Fields, Images
from napari_elastica.job.layout import Index, Layout
from napari_elastica.job.machine import count_cores
from napari_elastica.job.piece import Overlays
from napari_elastica.job.sampling import Sample, survey_channels
from napari_elastica.job.scaling import Scaling
from napari_elastica.job.settings import Settings as Settings
from napari_elastica.models.light.border import Values
from napari_elastica.models.light.field import Light, fit_light
from napari_elastica.models.light.thumbnail import Lighting, Thumbnail
from napari_elastica.models.spots.background import spot_reach
from napari_elastica.models.stripes.record import Stripes
from napari_elastica.models.time.merging import FRAMES
from napari_elastica.parameters import SHARED as SHARED
from napari_elastica.parameters import Parameters, schedule_of
from napari_elastica.shading import Shading
from napari_elastica.tuning.lighting import lighting_of

_GROUP_UNITS = 32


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
    """That of the image, if it is one unit, with what choosing has already found in it."""
    reasons: tuple[tuple[str, ...], ...] = ()
    """For each channel, the sentences that say what was chosen and why."""

    @classmethod
    def of(
        cls, layout: Layout, settings: Settings, samples: Sequence[Sample], source: ArrayLike = None
    ) -> Self:
        """Choose what the settings leave open. Stripes are measured on the source itself."""
        chosen, multiplicative, reasons = choose_all(layout, settings, samples, source)
        first = samples[0]
        is_known = first.units == [layout.index({})] and schedule_of(chosen[0]).finds_border
        thumbnail = first.thumbnails[0] if is_known and not settings.stripes else None
        return cls(layout, settings, chosen, multiplicative, first.overlays, thumbnail, reasons)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was chosen, and on what evidence."""
        movie = f"Each frame was compared with up to {FRAMES} frames before and after it."
        return by_channel(self.reasons) + (movie,) * (self.layout.frames > 1)

    @property
    def stripes(self) -> list[Stripes]:
        """Those of each channel, or none if no channel has any to take out."""
        found = list(map(stripes_in, self.chosen)) if self.settings.stripes else []
        return found if any(one.strength for one in found) else []

    @property
    def reach(self) -> tuple[int, ...]:
        """How far along each axis a piece must see, if further than the solver itself does."""
        sizes = [one.shading_size or 1 for one in self.chosen if one.smooth_model == "spots"]
        return spot_reach(max(sizes), self.layout.spacing) if sizes else ()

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
        """That of the ``Shading`` in effect, if there is one."""
        return self.overlays.fingerprint

    @property
    def max_num_iter(self) -> int:
        """The most iterations that one unit may take."""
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
        """Without the arrays that it holds, for what is kept or sent around."""
        return replace(self, overlays=Overlays(), thumbnail=None)

    def fits_light(self, index: Index) -> bool:
        """Whether a unit's smooth part is given or fitted to its ground, or is the solver's own."""
        is_given = self.settings.shading == SHARED
        is_fitted = fits_illumination(self.settings.method, self.chosen_at(index))
        return is_given or (is_fitted and not self.lifts_spots(index))

    def scaling(self, index: Index) -> Scaling:
        """The scaling, and with it the parameters, of a unit."""
        return Scaling(self.chosen_at(index), self.multiplicative and not self.fits_light(index))

    def light(self, index: Index, values: Values, factors: Sequence[int]) -> Light:
        """The light of the unit at an index, from its pixels binned by these factors."""
        chosen, grid = self.chosen_at(index), (self.layout.pixels, self.layout.spacing)
        has_border = schedule_of(chosen).finds_border and self.settings.shading != SHARED
        thumbnail = Thumbnail(values, grid, factors, has_border)
        return fit_light(thumbnail, self.lighting(index))

    def lighting(self, index: Index) -> Lighting:
        """How the light of a unit is fitted. Where that only gives the ground's level, stiffly."""
        lighting = lighting_of(self.chosen_at(index), self.multiplicative)
        if self.settings.shading == SHARED:
            return replace(lighting, multiplicative=False, size=math.inf)
        if self.fits_light(index):
            return lighting
        if self.lifts_spots(index):  # only the border is needed
            return Lighting()
        return replace(lighting, size=max(self.layout.pixels) / 2)

    def is_cartoon(self, index: Index) -> bool:
        """Whether a unit is made into a cartoon, whose smooth part comes from its solution."""
        return self.chosen_at(index).smooth_model == "cartoon"

    def lifts_spots(self, index: Index) -> bool:
        """Whether all that is wider than a unit's spots is its background."""
        return self.chosen_at(index).smooth_model == "spots"

    def chosen_at(self, index: Index) -> Parameters:
        """The parameters of a unit's channel."""
        return self.chosen[self.layout.channel_of(index)]


def shared_parameters(images: Images, settings: Settings, shading: Shading) -> Parameters:
    """Complete parameters for a group of images, from a bounded sample of them all."""
    fields = Fields(images, _GROUP_UNITS, by_plane=False)
    samples = survey_channels(fields, fields.layout, shading=shading)
    return Plan.of(fields.layout, replace(settings, shading=SHARED), samples, fields).parameters


def by_channel(sentences: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """Each channel's sentences in one list. Those that don't hold for all name their channel."""
    named = (
        one if all(one in other for other in sentences) else f"Channel {number}: {one}"
        for number, own in enumerate(sentences)
        for one in own
    )
    return tuple(dict.fromkeys(named))


def count_workers(workers: int | None) -> int:
    """The number of threads to use: by default, the cores that this process may run on."""
    if workers is None:
        return count_cores()
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        raise ValueError(f"workers must be a whole number of at least 1, or None, not {workers!r}")
    return int(workers)
