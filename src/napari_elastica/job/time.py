"""Improve a movie that was solved frame by frame, using each frame's neighbours in time.

A *frame* is one plane or volume. The planes of a volume are each averaged over time, and then
filtered together.
"""

import threading
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from numbers import Integral

import numpy as np

from napari_elastica.job import texture as still
from napari_elastica.job.layout import Index, Layout
from napari_elastica.job.plan import Plan
from napari_elastica.job.scaling import Scaling
from napari_elastica.models import texture
from napari_elastica.models.colour import from_opponent, to_opponent
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.problem import drain
from napari_elastica.models.time.changes import LEVELS
from napari_elastica.models.time.detail import hidden, worth_adding
from napari_elastica.models.time.lost_lines import lost_lines
from napari_elastica.models.time.merging import FRAMES as FRAMES
from napari_elastica.models.time.merging import Merged, Plane, merge

# How long a caller waits for a frame before it gets a chance to cancel, in seconds.
_PATIENCE = 0.1


@dataclass(frozen=True)
class Frame:
    """A frame's parts with all of the image's axes, and its planes ready to be compared."""

    reconstructed: Floats
    oscillatory: Floats
    planes: Sequence[Plane]


def check_time_axis(layout: Layout, time_axis: object) -> int:
    """The time axis counted from 0, or an error that says why it cannot be that axis."""
    count = len(layout.shape)
    if isinstance(time_axis, bool) or not isinstance(time_axis, Integral):
        raise TypeError(f"time_axis takes a whole number that counts the axes, not {time_axis!r}")
    if not -count <= int(time_axis) < count:
        raise ValueError(
            f"time_axis names axis {time_axis}, but shape {layout.shape} has only {count} axes"
        )
    axis = int(time_axis) % count
    if axis in layout.axes:
        raise ValueError(
            f"time_axis names axis {time_axis}, which is solved over; "
            "name the axes of one frame in axes="
        )
    if axis == layout.channel_axis or axis not in layout.outer_axes:
        held = "channels" if axis == layout.channel_axis else "colours"
        raise ValueError(f"time_axis names axis {time_axis}, which holds the {held}")
    return axis


def use_time(
    plan: Plan, time_axis: int, workers: int, reconstructed: Floats, oscillatory: Floats
) -> tuple[Floats, Floats]:
    """A better ``reconstructed``, and the texture on top of it, from frame-by-frame parts."""
    return drain(time_steps(plan, time_axis, workers, reconstructed, oscillatory))


def time_steps(
    plan: Plan, time_axis: int, workers: int, reconstructed: Floats, oscillatory: Floats
) -> Generator[int, None, tuple[Floats, Floats]]:
    """``use_time`` as a generator that yields how many planes or volumes are done."""
    axis = check_time_axis(plan.layout, time_axis)
    better, detail = np.empty_like(reconstructed), np.empty_like(oscillatory)
    stop, pool = threading.Event(), ThreadPoolExecutor(workers, thread_name_prefix="elastica")

    def prepare(index: Index) -> Frame:
        return prepare_frame(plan.piece(index), reconstructed[index], oscillatory[index])

    def fill(index: Index, frames: Sequence[Future[Frame]], at: int) -> None:
        # The pool starts tasks in order, so these frames are ready or under way.
        steps = filter_frame(plan.piece(index), [frame.result() for frame in frames], at)
        with closing(steps):
            try:
                while not stop.is_set():
                    next(steps)
            except StopIteration as end:
                better[index], detail[index] = end.value

    def tasks() -> Iterator[Future[None]]:
        for movie in _movies(plan.layout, axis):
            frames: dict[int, Future[Frame]] = {}
            for time, index in enumerate(movie):
                near = frames_around(time, len(movie))
                frames = {k: frames.get(k) or pool.submit(prepare, movie[k]) for k in near}
                yield pool.submit(fill, index, list(frames.values()), near.index(time))

    # Few tasks wait at a time, so that only the frames around them are held.
    waiting, started, done = tasks(), deque[Future[None]](), 0
    try:
        while True:
            started.extend(islice(waiting, 2 * workers - len(started)))
            if not started:
                return better, detail
            if wait([started[0]], _PATIENCE).done:
                started.popleft().result()
                done += 1
            yield done
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def frames_around(time: int, length: int) -> range:
    """The frames that affect one frame's result."""
    return range(max(time - FRAMES, 0), min(time + FRAMES + 1, length))


def prepare_frame(plan: Plan, reconstructed: Floats, oscillatory: Floats) -> Frame:
    """Do the work on a frame that its neighbours share. The plan is that of this one frame."""
    scaling = plan.scaling(plan.layout.index({}))
    if not still.has_noise(scaling):
        return Frame(reconstructed, oscillatory, ())
    image, guess, known = still.scaled(
        scaling, _view(plan, reconstructed), _view(plan, oscillatory)
    )
    counts = known.any(axis=0) & ~lost_lines(image)
    image, guess = to_opponent(image), to_opponent(guess)
    variance = still.noise_variance(scaling, texture.halved(guess[0]), len(image))
    planes = [
        Plane.of(image[:, z], guess[:, z], variance[z], counts[z]) for z in range(len(counts))
    ]
    return Frame(reconstructed, oscillatory, planes)


def filter_frame(
    plan: Plan, frames: Sequence[Frame], at: int
) -> Generator[None, None, tuple[Floats, Floats]]:
    """The better reconstruction and the texture of ``frames[at]``, in stages."""
    current, scaling = frames[at], plan.scaling(plan.layout.index({}))
    if len(frames) == 1 or not current.planes:
        detail = yield from still.texture_steps(plan, 1, current.reconstructed, current.oscillatory)
        return current.reconstructed.copy(), detail
    spectra, colours = scaling.parameters.noise_spectrum, plan.layout.colours
    levels = [texture.noise_powers(spectra, colours, k, still.FILTER) for k in range(LEVELS)]
    powers = np.mean(levels, axis=(-2, -1), keepdims=True)
    planes = []
    for z in range(len(current.planes)):
        planes.append((yield from merge([frame.planes[z] for frame in frames], at, powers)))
    merged = Merged(*(np.stack(part, axis=-3) for part in zip(*planes, strict=True)))
    del planes
    better, detail = current.reconstructed.copy(), np.zeros_like(current.oscillatory)
    clean, rest, out = (_view(plan, part) for part in (better, current.oscillatory, detail))
    before = np.stack([plane.layers[colours : 2 * colours] for plane in current.planes], axis=1)
    for strip in still.strips_of(out.shape):
        _, planes_around, rows = strip.around
        piece = Merged(*(part[..., planes_around, rows, :] for part in merged))
        guess, fine = (part[strip.inside] for part in _split(scaling, piece))
        # Pixels that were left out of the fit have no oscillatory part, and stay as they are.
        gain = np.float32(scaling.span) * abs(np.sign(rest[strip.own]))
        clean[strip.own] += from_opponent(guess - before[strip.own]) * gain
        out[strip.own] = from_opponent(fine) * gain
        yield
    return better, detail


def _split(scaling: Scaling, merged: Merged) -> tuple[Floats, Floats]:
    """The reconstruction and the texture of an average over time."""
    p, (image, guess, share, events) = scaling.parameters, merged
    variance = still.noise_variance(scaling, guess[0], len(guess))
    left = variance * share
    detail = texture.denoise(image, guess, left, p.noise_spectrum, p.faintest_texture, still.FILTER)
    detail -= guess
    if p.texture_size:
        return guess + events, detail
    broad = hidden(detail, variance, share)
    fine = worth_adding(detail - broad, guess, variance, share, p.faintest_texture)
    return guess + broad + events, fine


def _movies(layout: Layout, axis: int) -> Iterator[list[Index]]:
    """For each channel and each other position, the indices of its frames."""
    for first in layout.indices():
        if first[axis].start == 0:
            times = range(layout.shape[axis])
            yield [(*first[:axis], slice(t, t + 1), *first[axis + 1 :]) for t in times]


def _view(plan: Plan, part: Floats) -> Floats:
    """A frame as (colours, planes, height, width)."""
    view = plan.layout.view(part)
    return view[:, None] if view.ndim == 3 else view
