"""Choose what the settings leave open, for each channel, and say why."""

from collections.abc import Sequence
from dataclasses import replace

from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.destriping import choose_stripes, look_for_stripes
from napari_elastica.job.layout import Layout
from napari_elastica.job.sampling import Sample
from napari_elastica.job.settings import Settings
from napari_elastica.parameters import SHARED, Parameters, schedule_of
from napari_elastica.tuning.cartoon import choose_cartoon, usual_texture_size
from napari_elastica.tuning.choosing import choose
from napari_elastica.tuning.lighting import Channel, choose_illumination
from napari_elastica.tuning.notes import noise_notes
from napari_elastica.tuning.presets import with_preset
from napari_elastica.tuning.spots import with_spots


def choose_all(
    layout: Layout, settings: Settings, samples: Sequence[Sample], source: ArrayLike
) -> tuple[tuple[Parameters, ...], bool, tuple[tuple[str, ...], ...]]:
    """Each channel's parameters, whether the shading is a gain, and each channel's notes."""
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
        one if fits_illumination(method, one) else replace(one, smooth_model=None) for one in given
    ]
    if (settings.shading == SHARED) != (samples[0].overlays.gain is not None):
        raise ValueError(
            f"shading={SHARED!r} needs its field: pass shading=estimate_shading(images)"
        )
    striped = [
        choose_stripes(*pair, source, layout, channel)
        if settings.stripes
        else look_for_stripes(*pair)
        for channel, pair in enumerate(zip(given, samples, strict=True))
    ]
    given, samples, of_stripes = map(list, zip(*striped, strict=True))
    channels = [
        Channel(one, sample.thumbnails, fits_illumination(method, one) and _is_illumination(one))
        for one, sample in zip(given, samples, strict=True)
    ]
    shading = _settled_shading(settings, given, samples)
    lit, multiplicative, of_light = choose_illumination(channels, preset, shading)
    chosen, of_rest = zip(
        *(_completed(*pair, layout, settings) for pair in zip(lit, samples, strict=True)),
        strict=True,
    )
    reasons = tuple(a + b + c for a, b, c in zip(of_stripes, of_light, of_rest, strict=True))
    return chosen, multiplicative, reasons


def fits_illumination(method: str, parameters: Parameters) -> bool:
    """The published scheme and the models that it is compared with keep their own smooth part."""
    return schedule_of(parameters).fits_illumination and method in ("elastica", "model-2")


def _is_illumination(parameters: Parameters) -> bool:
    return parameters.smooth_model in (None, "illumination")


def _completed(
    given: Parameters, sample: Sample, layout: Layout, settings: Settings
) -> tuple[Parameters, tuple[str, ...]]:
    """All parameters of a channel whose illumination is chosen, and the notes on them."""
    survey = sample.survey if schedule_of(given).finds_border else sample.with_border
    preset, method, notes = settings.preset, settings.method, tuple[str, ...]()
    if given.smooth_model == "cartoon":
        return choose_cartoon(given, survey, sample.thumbnails, method, layout.lengths)
    if preset == "cartoon" and given.texture_size is None:  # with a method of the paper's tables
        given = replace(given, texture_size=min(usual_texture_size(layout.lengths), 1000))
    if given.smooth_model == "spots":
        given, notes = with_spots(given, survey, layout.spacing[-2:])
    chosen = choose(given, survey, preset, method, len(layout.axes) == 3)
    return chosen, notes + noise_notes(given, chosen, survey)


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
