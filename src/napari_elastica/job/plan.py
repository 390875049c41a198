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
from napari_elastica.models.light.border import Values
from napari_elastica.models.light.field import Light, fit_light
from napari_elastica.models.light.thumbnail import Lighting, Thumbnail
from napari_elastica.parameters import METHODS, PRESETS, SHADINGS, Parameters, check_choice
from napari_elastica.parameters import SHARED as SHARED
from napari_elastica.result import MAIN_PARTS, PARTS
from napari_elastica.shading import Shading
from napari_elastica.tuning.choosing import choose
from napari_elastica.tuning.lighting import Channel, choose_illumination, lighting_of

_GROUP_UNITS = 32


@dataclass(frozen=True)
class Settings:
    """What a user asks for, whatever the image."""

    parameters: Parameters = Parameters()  # noqa: RUF009 - it is frozen
    preset: str | None = None
    method: str = "elastica"
    shading: str = "additive"
    """One of ``SHADINGS``, or ``SHARED`` where a ``Shading`` comes with the image."""
    volume: bool = False
    """Whether a layer or file that has a depth axis is solved in 3-D."""
    parts: tuple[str, ...] = MAIN_PARTS
    """The parts that become layers or files."""

    def __post_init__(self) -> None:
        if not isinstance(self.parameters, Parameters):
            raise TypeError(
                f"parameters must be a Parameters or None, not {self.parameters!r}; "
                "a preset's name goes in preset="
            )
        if self.preset is not None:
            check_choice("preset", self.preset, PRESETS)
        check_choice("method", self.method, METHODS)
        if self.shading != SHARED:
            check_choice("shading", self.shading, SHADINGS)
        if not isinstance(self.volume, bool):
            raise TypeError(f"volume must be true or false, not {self.volume!r}")
        if not isinstance(self.parts, tuple | list) or not self.parts:
            raise ValueError(f"parts must be a list of one or more of {', '.join(PARTS)}")
        for part in self.parts:
            check_choice("part", part, PARTS)
        object.__setattr__(self, "parts", tuple(dict.fromkeys(self.parts)))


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
        given = [replace(one, **shared.changes()) for one in own]
        is_shared = settings.shading == SHARED
        if is_shared != (samples[0].overlays.gain is not None):
            raise ValueError(
                f"shading={SHARED!r} needs its field: pass shading=estimate_shading(images)"
            )
        channels = [
            Channel(one, sample.thumbnails, _fits_light(method, one))
            for one, sample in zip(given, samples, strict=True)
        ]
        illumination = choose_illumination(channels, preset, settings.shading)
        multiplicative, chosen = illumination.multiplicative, []
        for one, sample in zip(illumination.parameters, samples, strict=True):
            survey = sample.survey if one.schedule == "fast" else sample.with_border
            chosen.append(choose(one, survey, preset, method, len(layout.axes) == 3))
        first = samples[0]
        is_known = first.units == [layout.index({})] and chosen[0].schedule == "fast"
        thumbnail = first.thumbnails[0] if is_known else None
        return cls(layout, settings, tuple(chosen), multiplicative, first.overlays, thumbnail)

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
        chosen, overlays = (self._chosen(index),), self.overlays.cut(index)
        thumbnail = self.thumbnail if layout == self.layout else None
        return replace(self, layout=layout, chosen=chosen, overlays=overlays, thumbnail=thumbnail)

    def bare(self) -> "Plan":
        """Without the arrays that it holds, for what is kept or sent around."""
        return replace(self, overlays=Overlays(), thumbnail=None)

    def fits_light(self, index: Index) -> bool:
        """Whether a unit's smooth part is given or fitted to its ground, or is the solver's own."""
        is_given = self.settings.shading == SHARED
        return is_given or _fits_light(self.settings.method, self._chosen(index))

    def scaling(self, index: Index) -> Scaling:
        """The scaling, and with it the parameters, of a unit."""
        return Scaling(self._chosen(index), self.multiplicative and not self.fits_light(index))

    def light(self, index: Index, values: Values, factors: Sequence[int]) -> Light:
        """The light of the unit at an index, from its pixels binned by these factors."""
        chosen, grid = self._chosen(index), (self.layout.pixels, self.layout.spacing)
        has_border = chosen.schedule == "fast" and self.settings.shading != SHARED
        thumbnail = Thumbnail(values, grid, factors, has_border)
        return fit_light(thumbnail, self.lighting(index))

    def lighting(self, index: Index) -> Lighting:
        """How the light of a unit is fitted. Where that only gives the ground's level, stiffly."""
        lighting = lighting_of(self._chosen(index), self.multiplicative)
        if self.settings.shading == SHARED:
            return replace(lighting, multiplicative=False, size=math.inf)
        if self.fits_light(index):
            return lighting
        return replace(lighting, size=max(self.layout.pixels) / 2)

    def _chosen(self, index: Index) -> Parameters:
        return self.chosen[self.layout.channel_of(index)]


def shared_parameters(images: Images, settings: Settings, shading: Shading) -> Parameters:
    """Complete parameters for a group of images, from a bounded sample of them all."""
    fields = Fields(images, _GROUP_UNITS, by_plane=False)
    samples = survey_channels(fields, fields.layout, shading=shading)
    return Plan.of(fields.layout, replace(settings, shading=SHARED), samples).parameters


def _fits_light(method: str, parameters: Parameters) -> bool:
    """The published scheme and the models that it is compared with keep their own smooth part."""
    return parameters.schedule == "fast" and method in ("elastica", "model-2")


def count_workers(workers: int | None) -> int:
    """The number of threads to use: by default, the cores that this process may run on."""
    if workers is None:
        return count_cores()
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        raise ValueError(f"workers must be a whole number of at least 1, or None, not {workers!r}")
    return int(workers)
