"""A decomposition with everything settled, before any of it is solved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Self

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
from napari_elastica.parameters import SHARED as SHARED
from napari_elastica.parameters import Parameters
from napari_elastica.shading import Shading
from napari_elastica.tuning.cartoon import choose_cartoon, usual_texture_size
from napari_elastica.tuning.choosing import choose
from napari_elastica.tuning.lighting import Channel, choose_illumination, lighting_of
from napari_elastica.tuning.presets import with_preset
from napari_elastica.tuning.spots import with_spots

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
    def of(cls, layout: Layout, settings: Settings, samples: Sequence[Sample]) -> Self:
        """Choose what the settings leave open."""
        preset, method = settings.preset, settings.method
        shared = replace(settings.parameters, channels=())
        own = settings.parameters.channels or (Parameters(),) * layout.channels
        if len(own) != layout.channels:
            raise ValueError(
                f"the parameters are for {len(own)} channels, but the image has "
                f"{layout.channels}; check channel_axis"
            )
        given = [with_preset(replace(one, **shared.changes()), preset) for one in own]
        given = [
            one if _fits_light(method, one) else replace(one, smooth_model=None) for one in given
        ]
        if (settings.shading == SHARED) != (samples[0].overlays.gain is not None):
            raise ValueError(
                f"shading={SHARED!r} needs its field: pass shading=estimate_shading(images)"
            )
        channels = [
            Channel(one, sample.thumbnails, _fits_light(method, one) and _is_illumination(one))
            for one, sample in zip(given, samples, strict=True)
        ]
        shading = _settled_shading(settings, given, samples)
        lit, multiplicative, of_light = choose_illumination(channels, preset, shading)
        chosen, of_rest = zip(
            *(_completed(*pair, layout, settings) for pair in zip(lit, samples, strict=True)),
            strict=True,
        )
        reasons = tuple(a + b for a, b in zip(of_light, of_rest, strict=True))
        first = samples[0]
        is_known = first.units == [layout.index({})] and chosen[0].schedule == "fast"
        thumbnail = first.thumbnails[0] if is_known else None
        return cls(layout, settings, chosen, multiplicative, first.overlays, thumbnail, reasons)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was chosen, and on what evidence."""
        return by_channel(self.reasons)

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
        is_fitted = _fits_light(self.settings.method, self.chosen_at(index))
        return is_given or (is_fitted and not self.lifts_spots(index))

    def scaling(self, index: Index) -> Scaling:
        """The scaling, and with it the parameters, of a unit."""
        return Scaling(self.chosen_at(index), self.multiplicative and not self.fits_light(index))

    def light(self, index: Index, values: Values, factors: Sequence[int]) -> Light:
        """The light of the unit at an index, from its pixels binned by these factors."""
        chosen, grid = self.chosen_at(index), (self.layout.pixels, self.layout.spacing)
        has_border = chosen.schedule == "fast" and self.settings.shading != SHARED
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
    return Plan.of(fields.layout, replace(settings, shading=SHARED), samples).parameters


def _fits_light(method: str, parameters: Parameters) -> bool:
    """The published scheme and the models that it is compared with keep their own smooth part."""
    return parameters.schedule == "fast" and method in ("elastica", "model-2")


def _is_illumination(parameters: Parameters) -> bool:
    return parameters.smooth_model in (None, "illumination")


def _completed(
    given: Parameters, sample: Sample, layout: Layout, settings: Settings
) -> tuple[Parameters, tuple[str, ...]]:
    """All parameters of a channel whose illumination is chosen, and the notes on them."""
    survey = sample.survey if given.schedule == "fast" else sample.with_border
    preset, method, notes = settings.preset, settings.method, tuple[str, ...]()
    if given.smooth_model == "cartoon":
        return choose_cartoon(given, survey, sample.thumbnails, method, layout.lengths)
    if preset == "cartoon" and given.texture_size is None:  # with a method of the paper's tables
        given = replace(given, texture_size=min(usual_texture_size(layout.lengths), 1000))
    if given.smooth_model == "spots":
        given, notes = with_spots(given, survey, layout.spacing[-2:])
    return choose(given, survey, preset, method, len(layout.axes) == 3), notes


def by_channel(sentences: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """Each channel's sentences in one list. Those that don't hold for all name their channel."""
    named = (
        one if all(one in other for other in sentences) else f"Channel {number}: {one}"
        for number, own in enumerate(sentences)
        for one in own
    )
    return tuple(dict.fromkeys(named))


def _settled_shading(
    settings: Settings, given: Sequence[Parameters], samples: Sequence[Sample]
) -> str:
    """The kind of shading, where a preset leaves the image nothing to decide."""
    models = {one.smooth_model for one in given}
    if settings.shading == "auto" and (settings.preset == "paper" or "spots" in models):
        return "additive"
    if settings.shading == "auto" and "cartoon" in models:
        # Shadows scale a picture, if its values are amounts of light. Noise may reach below 0.
        has_zero = all(one.survey.data_range[0] > -one.survey.span / 4 for one in samples)
        return "multiplicative" if has_zero else "additive"
    return settings.shading


def count_workers(workers: int | None) -> int:
    """The number of threads to use: by default, the cores that this process may run on."""
    if workers is None:
        return count_cores()
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        raise ValueError(f"workers must be a whole number of at least 1, or None, not {workers!r}")
    return int(workers)
