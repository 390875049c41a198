"""Resolve each channel's smooth model, and let the steps and the model choose its parameters."""

from collections.abc import Sequence
from dataclasses import replace
from pkgutil import resolve_name

from napari_elastica.catalogue import SMOOTH_MODELS, STEPS
from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.layout import Layout
from napari_elastica.job.sampling import Sample
from napari_elastica.job.settings import Settings
from napari_elastica.job.setup import Channel
from napari_elastica.notes import Notes
from napari_elastica.parameters import Parameters
from napari_elastica.smooth.given.model import GivenShading
from napari_elastica.smooth.illumination.choosing import choose_illumination
from napari_elastica.smooth.illumination.model import FittedIllumination
from napari_elastica.smooth.model import SmoothModel, solver_with_smooth_part
from napari_elastica.smooth.solved.model import SolvedSmooth
from napari_elastica.steps.step import Step, When
from napari_elastica.tuning.presets import preset_named, with_preset


def model_named(name: str) -> SmoothModel:
    """One of the catalogue's smooth models."""
    return resolve_name(SMOOTH_MODELS[name])()


def offers(channel: Channel) -> Notes:
    """What the smooth models have to say about a channel whose parameters are complete."""
    return tuple(note for name in SMOOTH_MODELS for note in model_named(name).offer(channel))


def steps_asked_for(settings: Settings, layout: Layout) -> list[Step]:
    """The steps that the user's options turn on."""
    return [step for step in _all_steps() if step.is_asked_for(settings, layout)]


def choose_all(
    layout: Layout, settings: Settings, samples: Sequence[Sample], source: ArrayLike
) -> tuple[list[Channel], list[SmoothModel], bool]:
    """Each channel with complete parameters, its model, and whether the shading is a gain."""
    of_channels = enumerate(zip(samples, _given(layout, settings), strict=True))
    resolved = [_resolve(Channel(k, source, layout, settings, *known)) for k, known in of_channels]
    models, channels = [model for model, _ in resolved], [channel for _, channel in resolved]
    for step in _all_steps():
        channels = list(map(step.choose, channels)) if step.when is When.BEFORE else channels
    # All channels share one kind of shading, so their evidence is combined.
    shading = settings.shading
    if shading == "auto":
        wishes = [model.automatic_shading([c.sample for c in channels]) for model in models]
        wishes.append(preset_named(settings.preset).shading)
        shading = min(filter(None, wishes), default=shading)
    is_used = [model.uses_illumination for model in models]
    channels, multiplicative = choose_illumination(channels, is_used, shading)
    channels = [model.choose(channel) for model, channel in zip(models, channels, strict=True)]
    for step in _all_steps():
        channels = channels if step.when is When.BEFORE else list(map(step.choose, channels))
    if samples[0].overlays.gain is not None:
        models = list(map(GivenShading, models))
    return channels, models, multiplicative


def _all_steps() -> list[Step]:
    return [resolve_name(path)() for path in STEPS]


def _given(layout: Layout, settings: Settings) -> list[Parameters]:
    """Merge the values given for each channel, for all channels, and by the preset."""
    of_channels = settings.parameters.channels or (Parameters(),) * layout.channels
    if len(of_channels) != layout.channels:
        raise ValueError(
            f"the parameters are for {len(of_channels)} channels, but the image has "
            f"{layout.channels}; check channel_axis"
        )
    of_all = replace(settings.parameters, channels=()).changes()
    merged = (replace(given, **of_all) for given in of_channels)
    return [with_preset(parameters, settings.preset) for parameters in merged]


def _resolve(channel: Channel) -> tuple[SmoothModel, Channel]:
    if name := channel.parameters.smooth_model:
        return model_named(name).resolve(channel)
    return SolvedSmooth() if solver_with_smooth_part(channel) else FittedIllumination(), channel
