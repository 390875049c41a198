"""Generated movies with a known bleaching curve."""

from functools import cache

import numpy as np
from scipy import ndimage

FRAMES, SIDE, OFFSET, BACKGROUND = 24, 112, 100, 30
TIMES = np.arange(FRAMES)
FADING = (0.4 + 0.6 * np.exp(-TIMES / 8)) * np.random.default_rng(0).normal(1, 0.04, FRAMES)
FADING /= FADING[0]


def draw(cells):
    y, x = np.ogrid[:SIDE, :SIDE]
    image = np.zeros((SIDE, SIDE))
    for row, column, radius, height in cells:
        image = np.maximum(image, height * (np.hypot(y - row, x - column) < radius))
    return ndimage.gaussian_filter(image, 1)


@cache
def specimen(kind="still"):
    """Photons in each frame. The first cell lies at (20, 20)."""
    rng = np.random.default_rng(1)
    places = np.mgrid[20:100:24, 20:100:24].reshape(2, -1).T
    cells = np.c_[places, rng.uniform(5, 8, 16), rng.uniform(200, 600, 16)]
    frames = []
    for time in TIMES:
        if kind in ("move", "divide"):
            cells[:, :2] += rng.normal(0, 1.5, (len(cells), 2))
        if kind == "divide":
            cells = np.vstack([cells, rng.choice(cells) + np.r_[rng.normal(0, 6, 2), 0, 0]])
        if kind == "enter":
            cells[16:, 1] += 4
            cells = np.vstack([cells, [rng.uniform(0, SIDE), -6, 5, 1000]][: 1 + time % 2])
        now = cells.copy()
        if kind == "light up":
            now[0, 2:] = 14, 400 * (1 + 2 * (time >= FRAMES / 2))
        if kind == "rise slowly":
            now[:3, 3] *= 1 + time / FRAMES
        if kind == "shake":
            now[:, :2] += rng.normal(0, 7, 2)
        frames.append(draw(now))
    return 1000 - np.array(frames) if kind == "dark" else BACKGROUND + np.array(frames)


def movie(kind="still", fading=FADING):
    photons = specimen(kind) * np.reshape(fading, (-1, 1, 1))
    return (OFFSET + np.random.default_rng(2).poisson(photons)).astype(np.uint16)
