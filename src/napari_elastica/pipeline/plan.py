"""The plan of a decomposition: every choice is made, but nothing is solved yet."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.field_sample import FieldSample, Images
from napari_elastica.job.layout import Index, Layout, shape_of
from napari_elastica.job.piece import Overlays
from napari_elastica.job.sampling import Sample, sample_channels
from napari_elastica.job.settings import Settings
from napari_elastica.job.setup import Setup
from napari_elastica.mixing.frame import MAX_LENGTH, Frame, white_level
from napari_elastica.models.chosen import Chosen
from napari_elastica.models.illumination.thumbnail import Thumbnail
from napari_elastica.notes import DOUBT, LOST_DETAIL, Notes, by_channel
from napari_elastica.parameters import SHARED, Parameters, schedule_of
from napari_elastica.pipeline.automatic import Instrument, guess_preset
from napari_elastica.pipeline.choosing import choose_all, offers, steps_asked_for
from napari_elastica.shading import Shading
from napari_elastica.smooth.model import SmoothModel
from napari_elastica.steps.step import Step, When
from napari_elastica.tuning.presets import preset_named

_GROUP_PLANES = 32


@dataclass(frozen=True)
class Plan:
    """The layout of an image, its steps, and for each channel a model and complete parameters."""

    layout: Layout
    settings: Settings
    """As the user gave them."""
    preset: str | None
    """The user's, or the one that the automatic task chose."""
    steps: tuple[Step, ...]
    models: tuple[SmoothModel, ...]
    chosen: tuple[Parameters, ...]
    reasons: tuple[Notes, ...]
    """For each channel, what was chosen and why."""
    multiplicative: bool
    """Whether the smooth part is a gain."""
    overlays: Overlays
    thumbnail: Thumbnail | None
    """The sample's thumbnail with its cached fits, if the image is a single plane or volume."""
    dtype: np.dtype[Any]
    mix_length: float
    """The length that a mix's sizes are shares of, in the finest pixels. A piece keeps it."""

    @classmethod
    def of(
        cls,
        layout: Layout,
        settings: Settings,
        samples: Sequence[Sample],
        source: ArrayLike,
        is_channel: bool = False,
        instrument: Instrument | None = None,
    ) -> Self:
        """Choose all that is unset. ``is_channel`` says that the image is one of a composite."""
        preset, guess = guess_preset(
            layout, settings, samples[0], source.dtype, is_channel, instrument
        )
        in_effect = replace(settings, preset=preset)
        channels, models, multiplicative = choose_all(layout, in_effect, samples, source)
        chosen = tuple(channel.parameters for channel in channels)
        doubts = samples[0].overlays.doubts
        reasons = tuple(guess + offers(c) + c.notes + doubts for c in channels)
        asked = steps_asked_for(settings, layout)
        steps = tuple(step for step in asked if any(map(step.has_work, chosen)))
        first = samples[0]
        is_known = first.indices == [layout.index({})] and schedule_of(chosen[0]).finds_border
        is_changed = any(step.when is When.BEFORE for step in steps)
        thumbnail = first.thumbnails[0] if is_known and not is_changed else None
        choices = preset, steps, tuple(models), chosen, reasons, multiplicative
        longest = MAX_LENGTH * min(layout.spacing[-2:])
        length = min(math.sqrt(math.prod(layout.lengths[-2:])), longest)
        return cls(layout, settings, *choices, first.overlays, thumbnail, source.dtype, length)

    @property
    def notes(self) -> Notes:
        """What was chosen, and on what evidence."""
        return tuple(note for note in by_channel(self.reasons) if note.kind != DOUBT)

    @property
    def doubts(self) -> Notes:
        """The warnings that are known before the solve."""
        return tuple(note for note in by_channel(self.reasons) if note.kind == DOUBT)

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
        return max((chosen.max_num_iter or 1) * (chosen.mirrors or 1) for chosen in self.chosen)

    @cached_property
    def setups(self) -> tuple[Setup, ...]:
        """For each channel, the ``Setup`` that its model and the steps work with."""
        setups = []
        for model, chosen in zip(self.models, self.chosen, strict=True):
            checks = model.checks - preset_named(self.preset).unchecked
            checks -= {LOST_DETAIL} if chosen.texture_size else set()
            common = self.settings.method, self.multiplicative, checks, self.thumbnail
            setups.append(Setup(self.layout, chosen, *common))
        return tuple(setups)

    @property
    def alone(self) -> tuple[SmoothModel, Setup]:
        """The model and the setup of a plan that has one channel."""
        return self.models[0], self.setups[0]

    @property
    def halo(self) -> tuple[int, ...]:
        """The halo that the models need around a tile, along each axis that is solved over."""
        halos = (model.halo(setup) for model, setup in zip(self.models, self.setups, strict=True))
        return tuple(map(max, zip(*halos, strict=True)))

    @property
    def frame(self) -> Frame:
        """What a mix must know of the image."""
        layout = self.layout
        whites = tuple(white_level(self.dtype, Chosen.of(p).data_range[1]) for p in self.chosen)
        lengths = tuple(self.mix_length / step for step in layout.spacing[-2:])
        return Frame(layout.axes, layout.rgb, layout.channel_axis, whites, lengths)

    def steps_at(self, when: When) -> list[Step]:
        """The steps that run at one point of the pipeline, in their order."""
        return [step for step in self.steps if step.when is when]

    def piece(self, index: Index) -> "Plan":
        """The plan for the pixels at an index, as an image of their own."""
        layout = replace(self.layout, shape=shape_of(index))
        channels = slice(None) if layout.channel_axis is None else index[layout.channel_axis]
        chosen = self.chosen[channels]
        for step in self.steps:
            chosen = tuple(step.cut(parameters, self.layout, index) for parameters in chosen)
        return replace(
            self,
            layout=layout,
            models=self.models[channels],
            chosen=chosen,
            reasons=self.reasons[channels],
            overlays=self.overlays.cut(index),
            thumbnail=self.thumbnail if layout == self.layout else None,
        )

    def reduced(self, shape: tuple[int, ...], factors: Sequence[float]) -> "Plan":
        """The plan for a copy of this shape, reduced by these factors along the solved axes."""
        layout, factor = self.layout.reduced(shape, factors)
        pairs = zip(self.models, self.chosen, strict=True)
        chosen = [model.reduced(parameters, factor) for model, parameters in pairs]
        for step in self.steps:
            chosen = [step.reduced(parameters, factor) for parameters in chosen]
        overlays = self.overlays.coarser(dict(zip(layout.axes, factors, strict=True)))
        plan = replace(self, layout=layout, chosen=tuple(chosen), overlays=overlays, thumbnail=None)
        return replace(plan, mix_length=self.mix_length / factor)

    def bare(self) -> "Plan":
        """A copy without the large arrays, to be stored or sent to tasks."""
        return replace(self, overlays=Overlays(), thumbnail=None)


def shared_parameters(images: Images, settings: Settings, shading: Shading) -> Parameters:
    """Complete parameters for a group of images, from a bounded sample of them all."""
    fields = FieldSample(images, _GROUP_PLANES, by_plane=False)
    samples = sample_channels(fields, fields.layout, shading=shading)
    return Plan.of(fields.layout, replace(settings, shading=SHARED), samples, fields).parameters
