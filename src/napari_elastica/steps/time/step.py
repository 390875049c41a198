"""Improve a movie that was solved frame by frame, using each frame's neighbours in time.

A *frame* is one plane or volume. The planes of a volume are each averaged over time, and then
filtered together.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_elastica.job.layout import Index, Layout, relative, whole_of, widened
from napari_elastica.job.piece import Piece
from napari_elastica.job.scaling import Scaling
from napari_elastica.job.settings import Settings
from napari_elastica.job.setup import Channel, Setup
from napari_elastica.models.colour import from_opponent, to_opponent
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.planes import halved
from napari_elastica.notes import note
from napari_elastica.result import Array, Decomposition
from napari_elastica.steps.step import Finding, Patch, Step, When
from napari_elastica.steps.texture import denoising
from napari_elastica.steps.texture import step as still
from napari_elastica.steps.texture.lost_lines import lost_lines
from napari_elastica.steps.time.changes import LEVELS
from napari_elastica.steps.time.detail import hidden, worth_adding
from napari_elastica.steps.time.merging import FRAMES, Merged, Plane, merge

# How many pixels around a tile are read, in each frame that affects it.
_HALO = 96
# Reads start at a multiple of this, so that blocks and bins line up with those of the whole frame.
_GRID = 16


class Frame(NamedTuple):
    """A frame's parts, and its planes ready to be compared. Without noise, there are no planes."""

    reconstructed: Piece
    oscillatory: Piece
    planes: Sequence[Plane]


class UseNeighbouringFrames(Step):
    """Find a better ``reconstructed`` from the neighbouring frames, and the texture beyond it."""

    when, num_found, cost, bytes_per_value = When.AFTER, 2, 2, 28

    def is_asked_for(self, settings: Settings, layout: Layout) -> bool:
        return layout.frames > 1

    def choose(self, channel: Channel) -> Channel:
        sentence = f"Each frame was compared with up to {FRAMES} frames before and after it."
        return channel.with_choice(note("time", sentence)) if channel.layout.frames > 1 else channel

    def halo(self, layout: Layout) -> dict[int, int]:
        assert layout.time_axis is not None
        halo = dict(zip(layout.axes[::-1], (_HALO, _HALO, denoising.DEPTH), strict=False))
        return halo | {layout.time_axis: FRAMES}

    def patches(self, layout: Layout, box: Index) -> list[Patch]:
        assert layout.time_axis is not None
        clip = list(widened(box, self.halo(layout), layout.shape))
        for axis in layout.axes[-2:]:
            clip[axis] = slice(clip[axis].start // _GRID * _GRID, clip[axis].stop)
        frames = tuple(layout.indices(tuple(clip)))
        current = box[layout.time_axis].start - clip[layout.time_axis].start
        return [Patch(frames[current], box, frames)]

    def prepare(self, setup: Setup, *pieces: Piece) -> Frame:
        scaling, parts = Scaling(setup.parameters), still.Planes.of(setup.layout, *pieces)
        if not still.has_noise(scaling):
            return Frame(pieces[0], pieces[1], ())
        image, guess = still.scaled(scaling, parts)
        counts = parts.known.any(axis=0) & ~lost_lines(image)
        image, guess = to_opponent(image), to_opponent(guess)
        variance = still.noise_variance(scaling, halved(guess[0]), len(image))
        planes = list(map(Plane.of, image.swapaxes(0, 1), guess.swapaxes(0, 1), variance, counts))
        return Frame(pieces[0], pieces[1], planes)

    def find(self, setup: Setup, patch: Patch, prepared: Sequence[Frame]) -> Finding:
        layout, scaling = setup.layout, Scaling(setup.parameters)
        at = patch.frames.index(patch.read)
        current = prepared[at]
        parts = still.Planes.of(layout, current.reconstructed, current.oscillatory)
        better = current.reconstructed.pixels.copy()
        detail = np.zeros_like(better)
        clean, out = still.as_planes(layout, better), still.as_planes(layout, detail)
        if not current.planes:
            out[...] = still.texture_of(scaling, parts)
            return better, detail
        spectra, colours = scaling.parameters.noise_spectrum, layout.colours
        levels = [denoising.noise_powers(spectra, colours, k, still.FILTER) for k in range(LEVELS)]
        powers = np.mean(levels, axis=(-2, -1), keepdims=True)
        planes = []
        for z in range(len(current.planes)):
            planes.append((yield from merge([frame.planes[z] for frame in prepared], at, powers)))
        merged = Merged(*(np.stack(part, axis=-3) for part in zip(*planes, strict=True)))
        del planes
        before = np.stack([plane.layers[colours : 2 * colours] for plane in current.planes], axis=1)
        for read, kept, _ in still.strips(whole_of(out.shape), (1, 2, 3)):
            piece = Merged(*(part[..., read[1], read[2], :] for part in merged))
            guess, fine = (part[relative(kept, read)] for part in _split(scaling, piece))
            # Pixels outside the mask stay as they are, and missing ones stay missing.
            gain = np.float32(scaling.span) * parts.known[kept] + 0 * parts.oscillatory[kept]
            clean[kept] += from_opponent(guess - before[kept]) * gain
            out[kept] = from_opponent(fine) * gain
            yield
        return better, detail

    def add(self, parts: Decomposition[Array], *found: Array) -> Decomposition[Array]:
        """Each frame keeps its own smooth part."""
        reconstructed, detail = found
        gained = reconstructed - parts.reconstructed
        return replace(
            parts,
            structure=parts.structure + parts._without_gain(gained),
            reconstructed=reconstructed,
            oscillatory=parts.oscillatory - gained,
            residual=parts.residual - gained,
            _texture=detail,
        )


def _split(scaling: Scaling, merged: Merged) -> tuple[Floats, Floats]:
    """The reconstruction and the texture of an average over time."""
    p, (image, guess, share, events) = scaling.parameters, merged
    variance = still.noise_variance(scaling, guess[0], len(guess))
    noise = variance * share, p.noise_spectrum, p.faintest_texture
    detail = denoising.denoise(image, guess, *noise, still.FILTER) - guess
    if p.texture_size:
        return guess + events, detail
    broad = hidden(detail, variance, share)
    fine = worth_adding(detail - broad, guess, variance, share, p.faintest_texture)
    return guess + broad + events, fine
