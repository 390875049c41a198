"""Choose each channel's unset parameters, with notes that give the reasons."""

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
from napari_elastica.tuning.illumination import Channel, choose_illumination
from napari_elastica.tuning.noise_notes import noise_notes
from napari_elastica.tuning.presets import with_preset
from napari_elastica.tuning.spots import with_spots


def choose_all(
    layout: Layout, settings: Settings, samples: Sequence[Sample], source: ArrayLike
) -> tuple[tuple[Parameters, ...], bool, tuple[tuple[str, ...], ...]]:
    """Each channel's parameters, whether the shading is a gain, and each channel's notes."""
    preset, method = settings.preset, settings.method
    shared = replace(settings.parameters, channels=())
    per_channel = settings.parameters.channels or (Parameters(),) * layout.channels
    if len(per_channel) != layout.channels:
        raise ValueError(
            f"the parameters are for {len(per_channel)} channels, but the image has "
            f"{layout.channels}; check channel_axis"
        )
    given = [with_preset(replace(one, **shared.changes()), preset) for one in per_channel]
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
    given_so_far, multiplicative, of_illumination = choose_illumination(channels, preset, shading)
    chosen, of_rest = zip(
        *(_completed(*pair, layout, settings) for pair in zip(given_so_far, samples, strict=True)),
        strict=True,
    )
    reasons = tuple(a + b + c for a, b, c in zip(of_stripes, of_illumination, of_rest, strict=True))
    return chosen, multiplicative, reasons


def fits_illumination(method: str, parameters: Parameters) -> bool:
    """Whether the illumination is fitted separately. Otherwise the solver finds it."""
    return schedule_of(parameters).fits_illumination and method in ("elastica", "model-2")


def _is_illumination(parameters: Parameters) -> bool:
    return parameters.smooth_model in (None, "illumination")


def _completed(
    given: Parameters, sample: Sample, layout: Layout, settings: Settings
) -> tuple[Parameters, tuple[str, ...]]:
    """Choose a channel's remaining parameters, once its illumination settings are known."""
    measurements = sample.measurements if schedule_of(given).finds_border else sample.with_border
    preset, method, notes = settings.preset, settings.method, tuple[str, ...]()
    if given.smooth_model == "cartoon":
        return choose_cartoon(given, measurements, sample.thumbnails, method, layout.lengths)
    if preset == "cartoon" and given.texture_size is None:  # for the paper's other methods
        given = replace(given, texture_size=min(usual_texture_size(layout.lengths), 1000))
    if given.smooth_model == "spots":
        given, notes = with_spots(given, measurements, layout.spacing[-2:])
    chosen = choose(given, measurements, preset, method, len(layout.axes) == 3)
    return chosen, notes + noise_notes(given, chosen, measurements)


def _settled_shading(
    settings: Settings, given: Sequence[Parameters], samples: Sequence[Sample]
) -> str:
    """Resolve ``shading="auto"`` for the presets that have a rule of their own."""
    models = {one.smooth_model for one in given}
    if settings.shading == "auto" and (settings.preset == "paper" or "spots" in models):
        return "additive"
    if settings.shading == "auto" and "cartoon" in models:
        # Shadows multiply if the values are intensities from 0 up. Noise may dip below 0.
        has_zero = all(
            one.measurements.data_range[0] > -one.measurements.span / 4 for one in samples
        )
        return "multiplicative" if has_zero else "additive"
    return settings.shading
