"""Remove stripes before the solve, and add them to the oscillatory part afterwards."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from napari_elastica.job.layout import Index, Layout, relative
from napari_elastica.job.settings import Settings
from napari_elastica.job.setup import Channel, Setup
from napari_elastica.models.problem import drain
from napari_elastica.notes import Remedy, note
from napari_elastica.numbers import plain
from napari_elastica.parameters import Parameters, schedule_of
from napari_elastica.result import Array, Decomposition
from napari_elastica.steps.step import Finding, Patch, Step, When
from napari_elastica.steps.stripes.description import Stripes
from napari_elastica.steps.stripes.direction import notice_stripes
from napari_elastica.steps.stripes.evidence import is_print
from napari_elastica.steps.stripes.measuring import measure_stripes
from napari_elastica.steps.stripes.solver import find_stripes
from napari_elastica.steps.stripes.windows import blending, measure_channel, spans
from napari_elastica.tuning.measurements import Measurements

_NUMBERS = ("angle", "strength", "length", "width")
# Stripes that are wider than this, as the folds of a cloth are, are not pointed out.
_WIDEST = 3


class RemoveStripes(Step):
    """Each plane is treated alone. A large one is cut into blocks that fade into each other."""

    when, bytes_per_value = When.BEFORE, 12

    def is_asked_for(self, settings: Settings, layout: Layout) -> bool:
        return settings.stripes

    def choose(self, channel: Channel) -> Channel:
        """Whether or not stripes are removed, they are kept out of the noise's estimate."""
        return _measure(channel) if channel.settings.stripes else _notice(channel)

    def has_work(self, parameters: Parameters) -> bool:
        return bool(parameters.stripe_strength)

    def reduced(self, parameters: Parameters, factor: float) -> Parameters:
        length = parameters.stripe_length and max(parameters.stripe_length / factor, 1)
        width = parameters.stripe_width and parameters.stripe_width / factor
        return replace(parameters, stripe_length=length, stripe_width=width)

    def patches(self, layout: Layout, box: Index) -> Iterator[Patch]:
        """The blocks are the same for any box, so that whole, tiled and preview runs agree."""
        layout = layout.by_planes()
        touching = [spans(layout.shape[axis], box[axis]) for axis in layout.axes]
        for plane, block in product(layout.indices(box), product(*touching)):
            read = layout.within(plane, [span.solved for span in block])
            yield Patch(read, layout.within(plane, [span.kept for span in block]))

    def find(self, setup: Setup, patch: Patch, prepared: Sequence[Any]) -> Finding:
        layout, (piece,) = setup.layout.by_planes(), prepared[0]
        found, stripes = np.zeros(piece.pixels.shape, np.float32), _given(setup.parameters)
        pixels = layout.view(piece.counted)
        in_stack = layout.num_solves > layout.channels
        layout.view(found)[...] = yield from find_stripes(pixels, Stripes(**stripes), in_stack)
        weights = (blending(layout.shape[axis], patch.kept[axis]) for axis in layout.axes)
        layout.view(found[relative(patch.kept, patch.read)])[...] *= np.outer(*weights)
        return [found]

    def add(self, parts: Decomposition[Array], *found: Array) -> Decomposition[Array]:
        (stripes,) = found
        oscillatory, residual = parts.oscillatory + stripes, parts.residual + stripes
        return replace(parts, oscillatory=oscillatory, residual=residual, _stripes=stripes)


def _given(parameters: Parameters) -> dict[str, Any]:
    """The ``stripe_*`` parameters that are set, as fields of ``Stripes``."""
    values = {name: getattr(parameters, f"stripe_{name}") for name in _NUMBERS}
    if parameters.stripe_shading is not None:
        values["multiplicative"] = parameters.stripe_shading == "multiplicative"
    return {name: value for name, value in values.items() if value is not None}


def _measure(channel: Channel) -> Channel:
    stripes = measure_channel(channel, **_given(channel.parameters))
    kind = "multiplicative" if stripes.multiplicative else "additive"
    numbers = {f"stripe_{name}": getattr(stripes, name) for name in _NUMBERS}
    channel = channel.with_choice(stripe_shading=kind, **numbers)
    if not stripes.strength:
        return channel.with_choice(note("stripes", "No stripes found."))
    percent, unit = (100, " %") if stripes.multiplicative else (1, "")
    way, angle = _direction(stripes.angle)
    sentence = f"Removed {way}: they changed the brightness by about {{}}{unit}."
    found = note("stripes", sentence, *angle, plain(percent * stripes.strength, 2))
    measured = _without(stripes, channel.sample.measurements)
    sample = replace(channel.sample, measurements=measured, with_border=measured)
    return replace(channel, sample=sample).with_choice(found)


def _notice(channel: Channel) -> Channel:
    """Suggest the option if the image seems to have stripes."""
    given, measured = channel.parameters, channel.sample.measurements
    is_skipped = schedule_of(given).is_published or measured.is_empty
    if (angle := None if is_skipped else notice_stripes(measured.as_read)) is None:
        return channel
    windows = measured.as_read[:: -(-len(measured.as_read) // 4)]
    stripes = measure_stripes(windows, angle=angle)
    if stripes.width > _WIDEST or is_print(windows, angle):
        return channel
    if given.line_noise is None and not given.texture_size:
        line_noise = [sigma * measured.span for sigma in measured.lines]
        channel = channel.with_choice(line_noise=line_noise)
    way, degrees = _direction(angle)
    sentence, remedy = f"The image seems to have {way}.", Remedy(option="stripes")
    advice = " To take them out, tick Stripes, or use stripes=True or --stripes."
    offer = note("stripes", sentence + advice, *degrees, remedy=remedy, in_widget=sentence)
    sample = replace(channel.sample, measurements=_without(stripes, measured))
    return replace(channel, sample=sample).with_choice(offer)


def _direction(angle: float) -> tuple[str, list[str]]:
    """A note's words for stripes at this angle, and the numbers that go into them."""
    degrees = round(angle) % 180
    if degrees % 90:
        return "stripes at {}°", [str(round(angle))]
    return ("vertical stripes" if degrees else "horizontal stripes"), []


def _without(stripes: Stripes, measured: Measurements) -> Measurements:
    """Subtract the stripes from the windows, so that they are not measured as noise."""
    windows = measured.as_read
    return Measurements([window - drain(find_stripes(window, stripes)) for window in windows])
