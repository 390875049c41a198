"""A movie's result, from its frame-by-frame parts and what the neighbouring frames add."""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

from napari_elastica.job.plan import Plan
from napari_elastica.job.time import filter_frame, prepare_frame
from napari_elastica.models.dtypes import Floats
from napari_elastica.result import Array, Decomposition


def with_time(
    parts: Decomposition[Array], reconstructed: Array, texture: Array
) -> Decomposition[Array]:
    """The parts with a better ``reconstructed``. Each frame keeps its own smooth part."""
    gained = reconstructed - parts.reconstructed
    corrected = gained / parts.smooth if parts.shading == "multiplicative" else gained
    return replace(
        parts,
        structure=parts.structure + corrected,
        reconstructed=reconstructed,
        oscillatory=parts.oscillatory - gained,
        residual=parts.residual - gained,
        _find_texture=partial(known_texture, texture),
    )


def one_frame(
    plan: Plan, reconstructed: Floats, oscillatory: Floats, at: int
) -> Generator[None, None, tuple[Floats, Floats]]:
    """The better reconstruction and the texture of one frame, from a clip of the frames around."""
    frames = []
    for index in plan.layout.indices():
        frames.append(prepare_frame(plan.piece(index), reconstructed[index], oscillatory[index]))
        yield
    return (yield from filter_frame(plan.piece(index), frames, at))


def is_texture_known(parts: Decomposition[Array]) -> bool:
    """Whether the texture came with the neighbouring frames."""
    return getattr(parts._find_texture, "func", None) is known_texture


def known_texture(texture: Array, *_: Array) -> Array:
    """Return a texture that is known already, in place of a search for it."""
    return texture
