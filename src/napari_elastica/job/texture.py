"""Split a result's oscillatory part into texture and noise."""

from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.layout import Index
from napari_elastica.job.plan import Plan
from napari_elastica.job.scaling import LIMIT, Scaling
from napari_elastica.models import texture
from napari_elastica.models.colour import from_opponent, to_opponent
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.filling import fill_missing
from napari_elastica.models.problem import drain
from napari_elastica.models.time.lost_lines import lost_lines
from napari_elastica.tuning.recipes import RECIPES

FILTER = texture.Filter(**RECIPES.values("filter"))
# Images are cut into strips of this many planes and rows. Threads share the strips, and the work
# can be cancelled between them.
_PLANES, _ROWS = 12, 256


class Strip(NamedTuple):
    """Indices into (colours, planes, height, width)."""

    own: Index
    around: Index
    """The strip with the margin that affects it."""
    inside: Index
    """The strip within ``around``."""


def find_texture(plan: Plan, workers: int, reconstructed: Floats, oscillatory: Floats) -> Floats:
    """The texture of a whole image."""
    return drain(texture_steps(plan, workers, reconstructed, oscillatory))


def texture_steps(
    plan: Plan, workers: int, reconstructed: Floats, oscillatory: Floats
) -> Generator[None, None, Floats]:
    """``find_texture`` as a generator."""
    detail = np.zeros_like(oscillatory)

    def tasks() -> Iterator[tuple[Scaling, Floats, Floats, Floats, Strip]]:
        for index in plan.layout.indices():
            views = (plan.layout.view(a[index]) for a in (reconstructed, oscillatory, detail))
            clean, rest, out = (view[:, None] if view.ndim == 3 else view for view in views)
            for strip in strips_of(out.shape):
                yield plan.scaling(index), clean, rest, out, strip

    pool = ThreadPoolExecutor(workers, thread_name_prefix="elastica")
    try:
        yield from pool.map(lambda task: _fill_strip(*task), tasks())
    finally:
        pool.shutdown(cancel_futures=True)
    return detail


def strips_of(shape: tuple[int, ...]) -> Iterator[Strip]:
    """The strips that cover (colours, planes, height, width)."""
    for z, y in product(range(0, shape[1], _PLANES), range(0, shape[2], _ROWS)):
        front, top = max(z - texture.DEPTH, 0), max(y - texture.MARGIN, 0)
        yield Strip(
            np.s_[:, z : z + _PLANES, y : y + _ROWS],
            np.s_[:, front : z + _PLANES + texture.DEPTH, top : y + _ROWS + texture.MARGIN],
            np.s_[:, z - front : z - front + _PLANES, y - top : y - top + _ROWS],
        )


def _fill_strip(scaling: Scaling, clean: Floats, rest: Floats, out: Floats, strip: Strip) -> None:
    detail = texture_of(scaling, clean[strip.around], rest[strip.around], FILTER)
    out[strip.own] = detail[strip.inside]


def texture_of(scaling: Scaling, clean: Floats, rest: Floats, constants: texture.Filter) -> Floats:
    """The texture in the oscillatory part ``rest``, of shape (colours, planes, height, width)."""
    image, guess, known = scaled(scaling, clean, rest)
    p = scaling.parameters
    if has_noise(scaling):
        variance = noise_variance(scaling, guess.mean(axis=0), len(image))
        if image.shape[1] > 1:
            _fill_lost_lines(image, guess)
        pair = to_opponent(image), to_opponent(guess)
        denoised = texture.denoise(*pair, variance, p.noise_spectrum, p.faintest_texture, constants)
        image = from_opponent(denoised)
    return np.where(np.isfinite(clean), (image - guess) * np.float32(scaling.span) * known, np.nan)


def scaled(
    scaling: Scaling, clean: Floats, rest: Floats
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """The repaired image and its reconstruction, scaled, and the mask of included pixels.

    Pixels that were left out of the fit have no oscillatory part, and so get no texture.
    """
    guess = scaling.linear(clean)
    guess = np.stack([fill_missing(colour, np.isnan(colour)) for colour in guess])
    rest = np.nan_to_num(rest / np.float32(scaling.span)).clip(-LIMIT, LIMIT)
    image = guess + rest
    drain(scaling.mend(image))
    return image, guess, rest != 0


def has_noise(scaling: Scaling) -> bool:
    """Whether there is any noise to tell texture from."""
    return scaling.parameters.noise_level > 1e-6 * scaling.span


def noise_variance(scaling: Scaling, brightness: Floats, colours: int) -> Floats:
    """The noise's variance in each opponent channel, in scaled intensities."""
    return (scaling.parameters.noise_at(brightness) ** 2 / colours).clip(1e-14).astype(np.float32)


def _fill_lost_lines(image: Floats, guess: Floats) -> None:
    """Give a volume's lost lines the reconstruction's values, in place.

    A line that is blank in the next plane too belongs to the scene.
    """
    is_lost = lost_lines(image)
    beside = np.pad(is_lost, [(1, 1), (0, 0), (0, 0)])
    np.copyto(image, guess, where=is_lost & ~beside[2:] & ~beside[:-2])
