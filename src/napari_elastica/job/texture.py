"""Split a result's oscillatory part into texture and noise."""

import math
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from napari_elastica.job.plan import Plan
from napari_elastica.job.scaling import Scaling, from_opponent, to_opponent
from napari_elastica.models import texture
from napari_elastica.models.filling import fill_missing
from napari_elastica.models.problem import Floats, drain

# Planes are cut into strips, which threads share and between which the work can be stopped.
_STRIP = 128

_Strip = tuple[Scaling, Floats, Floats, Floats, int]


def find_texture(plan: Plan, workers: int, reconstructed: Floats, oscillatory: Floats) -> Floats:
    """The texture of a whole image."""
    return drain(texture_steps(plan, workers, reconstructed, oscillatory))


def texture_steps(
    plan: Plan, workers: int, reconstructed: Floats, oscillatory: Floats
) -> Generator[None, None, Floats]:
    """``find_texture`` as a generator. A volume is split plane by plane."""
    found = np.zeros_like(oscillatory)

    def strips() -> Iterator[_Strip]:
        for index in plan.layout.units():
            clean, rest, out = (
                plan.layout.view(a[index]) for a in (reconstructed, oscillatory, found)
            )
            for depth in np.ndindex(out.shape[1:-2]):
                plane = (slice(None), *depth)
                for start in range(0, out.shape[-2], _STRIP):
                    yield plan.scaling(index), clean[plane], rest[plane], out[plane], start

    pool = ThreadPoolExecutor(workers, thread_name_prefix="elastica")
    try:
        yield from pool.map(lambda strip: _fill_strip(*strip), strips())
    finally:
        pool.shutdown(cancel_futures=True)
    return found


def _fill_strip(scaling: Scaling, clean: Floats, rest: Floats, out: Floats, start: int) -> None:
    first = max(start - texture.REACH, 0)
    rows = slice(first, start + _STRIP + texture.REACH)
    guess = scaling.linear(clean[:, rows])
    holes = np.isnan(guess)
    guess = np.stack([fill_missing(*pair) for pair in zip(guess, holes, strict=True)])
    image = guess + np.nan_to_num(rest[:, rows] / np.float32(scaling.span))
    values, uniform = scaling.stabiliser()
    pair = (to_opponent(np.interp(a, values, uniform).astype(np.float32)) for a in (image, guess))
    noise = min(scaling.parameters.noise_level / scaling.span, 1e3) / math.sqrt(len(image))
    denoised = np.interp(
        from_opponent(texture.denoise(next(pair), next(pair), noise)), uniform, values
    )
    found = np.where(holes, np.nan, (denoised - guess) * scaling.span)
    out[:, start : start + _STRIP] = found[:, start - first : start - first + _STRIP]
