"""Generated micrographs and pages with their true parts."""

import numpy as np
from scipy import ndimage


def grid(shape):
    return np.meshgrid(*(np.linspace(-1, 1, length) for length in shape), indexing="ij")


def blobs(shape=(200, 200), count=14, radii=(7, 13), blur=1.0, seed=0, heights=(0.7, 1)):
    """Round objects with soft edges, and their labels."""
    rng = np.random.default_rng(seed)
    labels, at = np.zeros(shape, int), np.indices(shape)
    for label in range(1, count + 1):
        centre = rng.uniform(0.08, 0.92, len(shape)) * shape
        distance = np.sqrt(sum((a - c) ** 2 for a, c in zip(at, centre, strict=True)))
        labels[distance < rng.uniform(*radii)] = label
    levels = np.r_[0, rng.uniform(*heights, count)]
    return ndimage.gaussian_filter(levels[labels], blur), labels


def vignette(shape, corner=0.4):
    y, x = grid(shape)[-2:]
    return 1 - (1 - corner) * (x**2 + y**2) / 2


def haze(shape):
    y, x = grid(shape)[-2:]
    return np.exp(-((x - 0.4) ** 2 + (y + 0.3) ** 2) / 0.4) + 0.3 * y + 0.3


def writing(shape=(240, 320), seed=0):
    """Where dense lines of small marks are."""
    rng = np.random.default_rng(seed)
    ink = np.zeros(shape, bool)
    for top in range(8, shape[0] - 14, 12):
        for left in range(8, shape[1] - 10, 5):
            ink[top : top + rng.integers(4, 9), left : left + rng.integers(1, 3)] = True
    return ink


def with_noise(clean, sigma, seed=1):
    return np.random.default_rng(seed).normal(clean, sigma)


def height_kept(structure, truth, where=True):
    """The objects' brightness above the background, against the true one."""
    inside, background = (truth > 0.5 * truth.max()) & where, truth < 1e-3 * truth.max()
    return (structure[inside].mean() - np.median(structure[background])) / truth[inside].mean()


def plate(kind, count=30, side=128, offset=100, background=200, seed=0, gain=None):
    """Fields with photon noise under one gain, and that gain with mean 1."""
    rng = np.random.default_rng(seed)
    gain = vignette((side, side)) if gain is None else gain
    fields = []
    for k in range(count):
        cells = side**2 // {"sparse": 1800, "confluent": 60}[kind]
        labels = np.zeros((side, side), int)
        y, x = np.ogrid[:side, :side]
        for label, (cy, cx) in enumerate(rng.uniform(-8, side + 8, (cells, 2)), start=1):
            labels[(y - cy) ** 2 + (x - cx) ** 2 < rng.uniform(4, 8) ** 2] = label
        specimen = ndimage.gaussian_filter(np.r_[0, rng.uniform(400, 900, cells)][labels], 1)
        level = background[k] if np.ndim(background) else background
        fields.append(rng.poisson((level + specimen) * gain) + offset)
    return np.array(fields, np.uint16), gain / gain.mean()
