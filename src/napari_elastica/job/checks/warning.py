"""The checks of a result, and the sentences that they give.

Arrays are one plane or volume as (colours, *pixels), with NaN where pixels are missing. The
parameters shape the advice and tell whether the image is a page. No check trusts their values.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.checks.detail import lost_detail
from napari_elastica.job.checks.illumination import kept_detail, leaked_objects, unevenness
from napari_elastica.job.checks.subsampling import Bins, spread_sample, value_range
from napari_elastica.models.dtypes import Flags, Floats
from napari_elastica.notes import CHECKS, LEAK, LOST_DETAIL, UNEVEN, Note, Notes, Remedy, note
from napari_elastica.numbers import plain
from napari_elastica.parameters import Parameters, schedule_of

# These are shares of the image's range. About 2 % is what the eye can see on a screen.
_MAX_LEAK = 0.02
_MAX_LOSS = 0.02
# Paper is stained around its ink, and that is rightly taken out.
_MAX_LEAK_ON_PAGE = 0.03
# Objects are gone if less than this share of the image's detail is left.
_LEAST_KEPT = 0.4
# This one is from the lowest to the highest level, which is about 3.5 standard deviations.
_MAX_UNEVENNESS = 0.07

_PROBLEMS = {
    LEAK: "Objects show in smooth, so they have lost brightness or contrast in structure.",
    UNEVEN: "The background is still uneven.",
    LOST_DETAIL: "Detail shows in oscillatory, so it is missing from structure.",
}
_OTHER_TASKS: dict[str | None, str] = {
    "haze": ", the task haze for out-of-focus light, or the task spots for small spots.",
    "spots": ", or the task spots for small spots.",
}
_LABELS = {"noise_level": "Noise", "shading_size": "Shading size"}


def check_parts(
    structure: NDArray[Any],
    smooth: NDArray[Any],
    oscillatory: NDArray[Any],
    *,
    multiplicative: bool,
    spacing: Sequence[float],
    parameters: Parameters,
    outside: Flags | None = None,
    checks: frozenset[str] = CHECKS,
) -> Notes:
    """Why this result may be wrong, and what to try.

    ``outside`` marks pixels that were left out, and broadcasts against the parts.
    """
    combine = np.multiply if multiplicative else np.add

    def image_of(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
        return combine(parts[0], parts[1]) + parts[2]

    parts = structure, smooth, oscillatory
    with np.errstate(invalid="ignore", over="ignore"):
        span = value_range(image_of([spread_sample(part, outside) for part in parts]))
    found: Notes = ()
    if checks - {LOST_DETAIL}:
        bins = Bins.for_image(structure.shape[1:], spacing)
        means = [bins.means(part, outside) for part in parts]
        found += check_illumination(
            image_of(means),
            means[1],
            multiplicative=multiplicative,
            spacing=bins.spacing,
            parameters=parameters,
            span=span,
            checks=checks,
        )
    if LOST_DETAIL in checks:
        found += check_detail(
            oscillatory, span, spacing=spacing, parameters=parameters, outside=outside
        )
    return found


def check_illumination(
    image: NDArray[Any],
    smooth: NDArray[Any],
    *,
    multiplicative: bool,
    spacing: Sequence[float],
    parameters: Parameters,
    outside: Flags | None = None,
    span: float | None = None,
    checks: frozenset[str] = CHECKS,
) -> Notes:
    """The warnings about ``smooth``. It and the image may be binned alike, to any size.

    ``span`` is the ``value_range`` of the image before binning, which flattens small objects.
    """
    span = value_range(spread_sample(image, outside)) if span is None else span
    if not 0 < span < math.inf:
        return ()
    bins = Bins.for_image(image.shape[1:], spacing)
    image, smooth = bins.means(image, outside), bins.means(smooth, outside)
    with np.errstate(divide="ignore", invalid="ignore"):
        corrected = image / smooth if multiplicative else image - smooth
        before, after = image.mean(axis=0), corrected.mean(axis=0)
    known = np.isfinite(after)
    if not bins.are_enough(known):
        return ()
    before, after = (_in_spans(values, known, span) for values in (before, after))
    max_leak = _MAX_LEAK_ON_PAGE if parameters.stroke_width else _MAX_LEAK
    if LEAK in checks and (
        leaked_objects(before - after, after, known, bins.spacing) > max_leak
        or kept_detail(before, after, known, bins.spacing) < _LEAST_KEPT
    ):
        return (_warning(LEAK, parameters),)
    if UNEVEN in checks and unevenness(after, known) > _MAX_UNEVENNESS:
        return (_warning(UNEVEN, parameters),)
    return ()


def check_detail(
    oscillatory: NDArray[Any],
    span: float,
    *,
    spacing: Sequence[float],
    parameters: Parameters,
    outside: Flags | None = None,
) -> Notes:
    """The warning about ``oscillatory``, or about a window of it at full resolution.

    ``span`` is the ``value_range`` of the whole image.
    """
    if not 0 < span < math.inf or lost_detail(oscillatory, span, spacing, outside) <= _MAX_LOSS:
        return ()
    return (_warning(LOST_DETAIL, parameters),)


def _in_spans(values: NDArray[Any], known: Flags, span: float) -> Floats:
    """Around 0, in units of the range. The clipping keeps a few wild pixels from deciding."""
    level = np.median(values[known][::16])
    return np.where(known, (values - level) / span, 0).clip(-4, 4).astype(np.float32)


def _warning(kind: str, parameters: Parameters) -> Note:
    """A problem, with what helps against it for a result that was made with these parameters."""
    if kind != LOST_DETAIL:
        name = "shading_size" if parameters.alpha_w is None else "alpha_w"  # it overrules the size
        task = "haze" if (parameters.polarity or 0) > 0 else "spots"
        remedy = Remedy(name, kind == LEAK, task=task if kind == UNEVEN else None)
    elif schedule_of(parameters).is_published:
        remedy = Remedy(name := "alpha_n", is_larger=True)
    else:
        remedy = Remedy(name := "noise_level")
    value = getattr(parameters, name)
    ending = _OTHER_TASKS.get(remedy.task, ".")

    def advice(control: str) -> str:
        if value is None:
            control = f"{'larger' if remedy.is_larger else 'smaller'} {control}"
        else:
            control += f" {'above' if remedy.is_larger else 'below'} {{}}"
        return f"{_PROBLEMS[kind]} Try a {control}{ending}"

    label = _LABELS.get(name, f"'{name}'")
    template = advice(f"{label} ('{name}')" if name in _LABELS else label)
    return note(kind, template, plain(value or 0), remedy=remedy, in_widget=advice(label))
