"""Split a result's oscillatory part into texture and noise."""

from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np

from napari_elastica.job.plan import Plan
from napari_elastica.job.scaling import LIMIT, Scaling
from napari_elastica.models import texture
from napari_elastica.models.colour import from_opponent, to_opponent
from napari_elastica.models.filling import fill_missing
from napari_elastica.models.problem import Floats, drain
from napari_elastica.tuning.recipes import BOOK

FILTER = texture.Filter(**BOOK.values("filter"))
# Units are cut into strips of so many planes and rows, which threads share and between which the
# work can be stopped.
_PLANES, _ROWS = 12, 256

_Strip = tuple[Scaling, Floats, Floats, Floats, int, int]


def find_texture(plan: Plan, workers: int, reconstructed: Floats, oscillatory: Floats) -> Floats:
    """The texture of a whole image."""
    return drain(texture_steps(plan, workers, reconstructed, oscillatory))


def texture_steps(
    plan: Plan, workers: int, reconstructed: Floats, oscillatory: Floats
) -> Generator[None, None, Floats]:
    """``find_texture`` as a generator."""
    found = np.zeros_like(oscillatory)

    def strips() -> Iterator[_Strip]:
        for index in plan.layout.units():
            views = (plan.layout.view(a[index]) for a in (reconstructed, oscillatory, found))
            clean, rest, out = (view[:, None] if view.ndim == 3 else view for view in views)
            for z, y in product(range(0, out.shape[1], _PLANES), range(0, out.shape[2], _ROWS)):
                yield plan.scaling(index), clean, rest, out, z, y

    pool = ThreadPoolExecutor(workers, thread_name_prefix="elastica")
    try:
        yield from pool.map(lambda strip: _fill_strip(*strip), strips())
    finally:
        pool.shutdown(cancel_futures=True)
    return found


def _fill_strip(scaling: Scaling, clean: Floats, rest: Floats, out: Floats, z: int, y: int) -> None:
    front, top = max(z - texture.DEPTH, 0), max(y - texture.REACH, 0)
    around = np.s_[:, front : z + _PLANES + texture.DEPTH, top : y + _ROWS + texture.REACH]
    found = texture_of(scaling, clean[around], rest[around], FILTER)
    out[:, z : z + _PLANES, y : y + _ROWS] = found[:, z - front :, y - top :][:, :_PLANES, :_ROWS]


def texture_of(scaling: Scaling, clean: Floats, rest: Floats, constants: texture.Filter) -> Floats:
    """The texture in the oscillatory part ``rest``, of shape (colours, planes, height, width)."""
    guess = scaling.linear(clean)
    holes = np.isnan(guess)
    guess = np.stack([fill_missing(*pair) for pair in zip(guess, holes, strict=True)])
    rest = np.nan_to_num(rest / np.float32(scaling.span)).clip(-LIMIT, LIMIT)
    image = guess + rest
    drain(scaling.mend(image))
    p = scaling.parameters
    if p.noise_level > 1e-6 * scaling.span:
        variance = (p.noise_at(guess.mean(axis=0)) ** 2 / len(image)).clip(1e-14).astype(np.float32)
        pair = to_opponent(image), to_opponent(guess)
        found = texture.denoise(*pair, variance, p.noise_spectrum, p.faintest_texture, constants)
        image = from_opponent(found)
    # Pixels that were left out of the fit have no oscillatory part, and so no texture.
    return np.where(holes, np.nan, (image - guess) * np.float32(scaling.span) * (rest != 0))
