"""Split a result's oscillatory part into texture and noise."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from napari_elastica.job.layout import Index, Layout, overlap, widened
from napari_elastica.job.piece import Piece
from napari_elastica.job.scaling import LIMIT, Scaling
from napari_elastica.job.setup import Setup
from napari_elastica.models.colour import from_opponent, to_opponent
from napari_elastica.models.dtypes import Flags, Floats
from napari_elastica.models.filling import fill_missing
from napari_elastica.models.problem import drain
from napari_elastica.result import Array, Decomposition
from napari_elastica.steps.step import Finding, Patch, Step, When
from napari_elastica.steps.texture import denoising
from napari_elastica.steps.texture.lost_lines import lost_lines
from napari_elastica.tuning.recipes import RECIPES

FILTER = denoising.Filter(**RECIPES.values("filter"))
# Images are cut into strips of this many planes and rows. Threads share the strips, and the work
# can be cancelled between them.
_PLANES, _ROWS = 12, 256


class Planes(NamedTuple):
    """Two parts as (colours, planes, height, width), and the pixels that were fitted."""

    reconstructed: Floats
    oscillatory: Floats
    known: Flags

    @classmethod
    def of(cls, layout: Layout, reconstructed: Piece, oscillatory: Piece) -> "Planes":
        """View the pieces of one plane or volume."""
        clean, rest = (as_planes(layout, piece.pixels) for piece in (reconstructed, oscillatory))
        known = np.isfinite(rest)
        if oscillatory.outside is not None:
            known &= ~as_planes(layout, oscillatory.outside)
        return cls(clean, rest, known)


class FindTexture(Step):
    """Denoise the image by collaborative filtering, with the reconstruction as a first guess."""

    when = When.ON_REQUEST

    def halo(self, layout: Layout) -> dict[int, int]:
        sizes = denoising.MARGIN, denoising.MARGIN, denoising.DEPTH
        return dict(zip(layout.axes[::-1], sizes, strict=False))

    def patches(self, layout: Layout, box: Index) -> Iterator[Patch]:
        halo = self.halo(layout)
        for strip in strips(widened(box, halo, layout.shape), layout.axes):
            if (kept := overlap(strip.kept, box)) is not None:
                yield Patch(strip.read, kept)

    def find(self, setup: Setup, patch: Patch, prepared: Sequence[Any]) -> Finding:
        yield from ()
        found = np.zeros(prepared[0][0].pixels.shape, np.float32)
        planes = Planes.of(setup.layout, *prepared[0])
        as_planes(setup.layout, found)[...] = texture_of(Scaling(setup.parameters), planes)
        return [found]

    def add(self, parts: Decomposition[Array], *found: Any) -> Decomposition[Array]:
        return replace(parts, _find_texture=found[0])


def as_planes(layout: Layout, array: Any) -> Any:
    """View a plane or a volume as (colours, planes, height, width)."""
    view = layout.view(array)
    return view[:, None] if view.ndim == 3 else view


def strips(box: Index, axes: Sequence[int]) -> Iterator[Patch]:
    """Cut a box along the planes and rows among these axes. No strip reads beyond the box."""
    kept, read = [[cut] for cut in box], [[cut] for cut in box]
    sizes = (_ROWS, denoising.MARGIN), (_PLANES, denoising.DEPTH)
    for axis, (size, halo) in zip(axes[-2::-1], sizes, strict=False):
        start, stop = box[axis].start, box[axis].stop
        firsts = range(start, stop, size)
        kept[axis] = [slice(k, min(k + size, stop)) for k in firsts]
        read[axis] = [slice(max(k - halo, start), min(k + size + halo, stop)) for k in firsts]
    return map(Patch, product(*read), product(*kept))


def texture_of(scaling: Scaling, planes: Planes, constants: denoising.Filter = FILTER) -> Floats:
    """The texture in the oscillatory part. Pixels that were left out of the fit get none."""
    image, guess = scaled(scaling, planes)
    if has_noise(scaling):
        variance = noise_variance(scaling, guess.mean(axis=0), len(image))
        if image.shape[1] > 1:
            _fill_lost_lines(image, guess)
        pair = to_opponent(image), to_opponent(guess)
        spectra, faint = scaling.parameters.noise_spectrum, scaling.parameters.faintest_texture
        image = from_opponent(denoising.denoise(*pair, variance, spectra, faint, constants))
    detail = (image - guess) * np.float32(scaling.span) * planes.known
    return np.where(np.isfinite(planes.reconstructed), detail, np.nan)


def scaled(scaling: Scaling, planes: Planes) -> tuple[Floats, Floats]:
    """The repaired image and its reconstruction, in scaled intensities."""
    guess = scaling.linear(planes.reconstructed)
    guess = np.stack([fill_missing(colour, np.isnan(colour)) for colour in guess])
    image = guess + np.nan_to_num(planes.oscillatory / np.float32(scaling.span)).clip(-LIMIT, LIMIT)
    drain(scaling.mend(image))
    return image, guess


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
