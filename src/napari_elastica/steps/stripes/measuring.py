"""Measure an image's stripes from a few sample planes or windows."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.dtypes import Floats
from napari_elastica.steps.stripes import shearing
from napari_elastica.steps.stripes.description import Stripes, correlation, step_power
from napari_elastica.steps.stripes.evidence import weigh_evidence
from napari_elastica.steps.stripes.uneven import bad_columns

_DISTANCES = (1, 2, 4, 8)
# Lags along the stripes, in rows of the frame. Even at the first, the content hardly correlates.
_LAGS = (4, 5, 6, 8, 12, 16, 24, 32, 48, 64, 96)
_LENGTHS = np.geomspace(32, 8192, 33).round()
_WIDTHS = np.geomspace(0.15, 9.6, 25).round(2)
# Defective lines are removed at any strength above 0. If there are no other stripes, the strength
# is this share of their height.
_LINE_SHARE = 1e-3
# Smaller relative changes of brightness along a stripe are ignored: it may just start or end there.
_OWN_CHANGE = 0.15
# A squared difference of this many times the roughness floor, about 5 sigma, is an edge.
_EDGE = 200


def measure_stripes(samples: Sequence[NDArray[Any]], **given: Any) -> Stripes:
    """Describe the stripes in samples of shape (colours, height, width), which may have NaN holes.

    Fields of ``Stripes`` that are given are kept, and the others are measured to suit them. A given
    strength is in the image's units, unless ``multiplicative`` is given as True.
    """
    if (strength := given.get("strength")) is not None:
        given.setdefault("multiplicative", False)
    stripes = Stripes(**given)
    if len(given) == 5 or strength == 0:
        return stripes
    planes, zero, unit = shearing.normalised(samples)
    if not planes:
        return stripes

    direction, share, longest = weigh_evidence(planes, given.get("angle"))
    if not (share or direction.bad_lines or strength):
        return stripes
    aligned = shearing.along(planes, direction.angle)
    lines = max(float(bad_columns(frame)[1].max(initial=0)) for frame in aligned)
    if (multiplicative := given.get("multiplicative")) is None:
        multiplicative = _growth(aligned, zero / unit) > 0.5
    if multiplicative:
        aligned = [shearing.logarithm(frame + np.float32(zero / unit)) for frame in aligned]
        lines, unit = lines * unit / max(zero, unit), 1.0
    lengths = np.array([stripes.length]) if "length" in given else _LENGTHS.clip(None, longest)
    widths = np.array([stripes.width]) if "width" in given else _WIDTHS
    size, length, width = _fit(aligned, lengths, widths, multiplicative)
    size = max(share * size, _LINE_SHARE * lines)
    return replace(Stripes(direction.angle, size * unit, length, width, multiplicative), **given)


def _growth(aligned: Sequence[Floats], zero: float) -> float:
    """How a stripe grows with the brightness: about 0 if it adds, and 1 or more if it multiplies.

    Each step is regressed on the mean step further up and down the same stripe, and on that mean
    times the relative change in brightness. The answer is the ratio of the two coefficients.
    """

    def around(values: Floats) -> Floats:
        far, near = (side * box_mean(values, side, [0], mirror=False) for side in (33, 5))
        return far - near

    moments, targets = np.zeros(3), np.zeros(2)
    for frame in aligned:
        steps, known = shearing.differences(frame, 2)
        brightness = np.nan_to_num(frame[:, 2:] + frame[:, :-2]) / 2 + np.float32(zero)
        if np.count_nonzero(brightness * known < 0) > 0.1 * known.sum():
            return 0.0
        # Differences down the columns measure the image's roughness, unaffected by the stripes.
        roughness = shearing.power_meter(known)(np.diff(steps, axis=0, prepend=steps[1:2]))
        floor = np.float32(0.3 * shearing.typical(steps[known > 0] ** 2) + 1e-10)
        # A difference that is too large for either kind of stripe is an edge, and is ignored.
        darker = np.nan_to_num(np.minimum(frame[:, 2:], frame[:, :-2])) + np.float32(zero)
        scale = np.maximum(darker / np.float32(max(zero, 1e-6)), 1)
        edge = np.minimum((steps / scale) ** 2 / (_EDGE * floor), 1e6)
        weights = known * floor / (roughness + floor) / (1 + edge**2)
        total = around(weights) + np.float32(1e-3)
        stripe, usual = around(weights * steps) / total, around(weights * brightness) / total
        change = ((brightness - usual) / np.maximum(usual, 1e-6)).clip(-1, 1)
        change -= change.clip(-_OWN_CHANGE, _OWN_CHANGE)
        weighted = weights * (total > 0.1) * stripe / floor
        targets += [(weighted * steps * k).sum(dtype=float) for k in (1, change)]
        moments += [(weighted * stripe * k).sum(dtype=float) for k in (1, change, change**2)]
    plain, growing = np.linalg.lstsq([moments[:2], moments[1:]], targets, rcond=None)[0]
    return float(growing / plain) if plain > 0 else 0.0


def _fit(
    aligned: Sequence[Floats], lengths: NDArray[Any], widths: NDArray[Any], is_log: bool
) -> tuple[float, float, float]:
    """The strength, length and width that best explain how steps covary down the columns."""
    height = len(aligned[0])
    lags = np.array([lag for lag in _LAGS if lag <= 0.7 * height])
    padded = fft.next_fast_len(2 * height, real=True)

    def lagged_products(arrays: Sequence[Floats]) -> NDArray[np.float64]:
        power = sum((abs(fft.rfft(a, padded, axis=0)) ** 2).sum(1, dtype=float) for a in arrays)
        return fft.irfft(power, padded)[lags]

    # For each distance and lag: the weight of all pairs of steps, and that times their covariance.
    weight, seen = np.zeros((2, len(_DISTANCES), len(lags)))
    for k, distance in enumerate(_DISTANCES):
        pairs = (shearing.weighted_steps(frame, distance, is_log) for frame in aligned)
        steps, weights = zip(*pairs, strict=True)
        weight[k] = lagged_products(weights).clip(0) / distance
        seen[k] = lagged_products([s * w for s, w in zip(steps, weights, strict=True)]) / distance

    across = np.array([step_power(width, _DISTANCES) for width in widths])
    along = np.array([correlation(lags * shearing.BIN, length) for length in lengths])
    agreement = across @ seen @ along.T
    norm = across**2 @ weight @ (along**2).T + 1e-300
    w, k = np.unravel_index((agreement / np.sqrt(norm)).argmax(), norm.shape)
    return math.sqrt(max(agreement[w, k] / norm[w, k], 0)), float(lengths[k]), float(widths[w])


def strength_in(frame: Floats, stripes: Stripes) -> float:
    """The strength that such stripes have in one frame, which is a logarithm if they multiply."""
    if len(frame) < 2 * _LAGS[0] or frame.shape[1] <= _DISTANCES[-1]:
        return math.inf
    lengths, widths = np.array([stripes.length]), np.array([stripes.width])
    return _fit([frame], lengths, widths, stripes.multiplicative)[0]
