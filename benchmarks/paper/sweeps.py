"""Sections 5.3 and 5.5: what the weights do."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from benchmarks.common import Array, psnr, with_noise
from benchmarks.paper.lab import Lab, centre, each

ALPHA_W = {10: 34.58, 50: 34.59, 100: 34.53, 500: 34.34, 1000: 34.28}
ALPHA_CURV = {0.01: 33.06, 0.1: 32.77, 1: 32.05, 5: 31.19, 10: 30.67}


def sweep(
    lab: Lab, weight: str, published: dict, clean: Array, alphas: Callable[[float], tuple]
) -> list[list[object]]:
    """Draw the parts for each value of a weight. Returns the paper's row of PSNR and ours."""
    results = each(lambda value: lab.run(with_noise(clean, 10), *alphas(value)), published)
    lab.pictures(
        weight,
        [
            {
                f"{part}, {value:g}": getattr(p, part)
                for value, p in zip(published, results, strict=True)
            }
            for part in ("structure", "smooth", "reconstructed")
        ],
    )
    return [
        ["paper", *published.values()],
        ["ours", *(psnr(p.reconstructed, clean) for p in results)],
    ]


def smoothness(lab: Lab) -> None:
    """Section 5.3: α_w."""
    name, clean = lab.photo("zelda", "astronaut")
    rows = sweep(lab, "alpha_w", ALPHA_W, clean, lambda value: (2e-3, 0.5, value, 10))
    lab.table(f"5.3: α_w on {name}, noise 10", ["dB", *map(str, ALPHA_W)], rows)


def curvature(lab: Lab) -> None:
    """Section 5.3: α_curv, and what might explain the gap to the paper at large values."""
    name, clean = lab.photo("peppers512", "peppers", "camera")
    noisy = with_noise(clean, 10)
    rows = sweep(lab, "alpha_curv", ALPHA_CURV, clean, lambda value: (2e-3, value, 50, 10))
    variants: dict[str, Callable[[float], Array]] = {
        "stable step for λ": lambda a: lab.run_damped(noisy, 2e-3, a, 50, 10),
        "first normals from a blur of 2": lambda a: (
            lab.run(noisy, 2e-3, a, start_blur=2).reconstructed
        ),
    }
    rows += [
        [label, *(psnr(u, clean) for u in each(run, ALPHA_CURV))] for label, run in variants.items()
    ]
    # Copies of a classic test image differ in sharpness and grain.
    other = with_noise(ndimage.gaussian_filter(clean, 0.7), 4.5, seed=1)
    results = each(lambda a: lab.run(with_noise(other, 10), 2e-3, a).reconstructed, ALPHA_CURV)
    rows.append(["on a copy with blur 0.7 and grain 4.5", *(psnr(u, other) for u in results)])
    lab.table(f"5.3: α_curv on {name}, noise 10", ["dB", *map(str, ALPHA_CURV)], rows)


def maps(lab: Lab) -> None:
    """Section 5.5: PSNR over the weights and the noise, on the middle 256² of three photos."""
    alpha_n_for = {10: 10, 40: 1e-2, 80: 1e-4}
    grids: list[tuple[str, Sequence[float], str, Sequence[float], Callable[..., tuple]]] = [
        (
            "α_curv",
            (1e-3, 1e-2, 0.1, 1),
            "α_w",
            (0.1, 1, 30, 1000),
            lambda c, w: (10, 2e-3, c, w, 10),
        ),
        (
            "α_n",
            (1e-6, 1e-4, 1e-2, 1, 10),
            "noise",
            (10, 30, 50, 80),
            lambda n, s: (s, 2e-3, 0.1, 50, n),
        ),
        (
            "α₀",
            (2e-5, 2e-3, 2e-2, 0.2, 2),
            "noise",
            (10, 40, 80),
            lambda a, s: (s, a, 0.1, 50, alpha_n_for[s]),
        ),
    ]
    photos = {name: centre(photo, 256) for name, photo in list(lab.photos.items())[:3]}
    figure, rows = Figure((4 * len(photos), 9.5), layout="constrained"), []
    for axes, (x_name, xs, y_name, ys, case) in zip(
        figure.subplots(3, len(photos), squeeze=False), grids, strict=True
    ):
        for axis, (name, clean) in zip(axes, photos.items(), strict=True):

            def score(
                cell: tuple[float, float], clean: Array = clean, case: Callable = case
            ) -> float:
                sigma, *alphas = case(*cell[::-1])
                return psnr(lab.run(with_noise(clean, sigma), *alphas).reconstructed, clean)

            scores = np.reshape(each(score, product(ys, xs)), (len(ys), len(xs)))
            figure.colorbar(axis.contourf(xs, ys, scores, 12), label="dB")
            axis.set(title=name, xlabel=x_name, ylabel=y_name, xscale="log")
            axis.set_yscale("linear" if y_name == "noise" else "log")
            best = (f"{xs[k]:g} at {y:g}" for y, k in zip(ys, scores.argmax(axis=1), strict=True))
            rows.append([name, f"{x_name} by {y_name}", ", ".join(best)])
    lab.table("5.5: the best weights", ["photo", "weight", "best value"], rows)
    lab.save("maps", figure)
