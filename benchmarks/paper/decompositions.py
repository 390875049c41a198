"""Figure 1 and sections 5.1, 5.2 and 5.4: results side by side."""

from functools import partial

from benchmarks.common import psnr, psnr_of_shapes, seconds, with_noise
from benchmarks.paper.lab import Lab, centre, each, panels
from napari_elastica import Parameters, decompose, scenes

# α₀, α_curv, α_w and α_n of the paper's ablation, and its PSNR.
ABLATIONS = {
    "model-1": ((0.12, 0, 80, 1e-4), 32.31),
    "model-2": ((0.04, 0, 80, 1e-4), 34.64),
    "model-3": ((0.08, 2, 80, 1e-4), 35.03),
    "elastica": ((0.05, 0.5, 80, 1e-4), 35.66),
}


def regularisers(lab: Lab) -> None:
    """Figure 1: four penalties on a cartoon under heavy noise, each at its best weight."""
    clean = scenes.square_ring(128, illumination=0).shapes
    noisy = with_noise(clean, 120)
    rows, pictures = [], {"noisy": noisy}
    for name, method, softness, curvature in (
        ("L0", "model-1", 0, 0),
        ("minimax-concave", "model-1", 0.5, 0),
        ("TV", "model-1", 1, 0),
        ("L0 and elastica", "model-3", 0, 1),
    ):
        run = partial(lab.run, noisy, method=method, softness=softness)
        alphas = (1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5)
        results = each(lambda a, run=run, c=curvature: run(a, c, 80, 1e-4).reconstructed, alphas)
        score, alpha, best = max(
            (psnr(u, clean), a, u) for a, u in zip(alphas, results, strict=True)
        )
        rows.append([name, f"{alpha:g}", score])
        pictures[f"{name}, {score:.2f} dB"] = best
    lab.table("Figure 1: regularisers, noise 120", ["penalty", "best α₀", "dB"], rows)
    lab.pictures("regularisers", [pictures])


def general(lab: Lab) -> None:
    """Section 5.1: drawn scenes and photos with noise 20."""
    drawn = {name: getattr(scenes, name)().clean for name in ("cross", "ellipses", "globe")}
    for title, images, alphas, published in (
        ("scenes", drawn, (2e-2, 0.1, 80, 1e-5), ("43.60", "35.87", "36.44")),
        ("photos", dict(list(lab.photos.items())[:2]), (2e-3, 0.5, 50, 0.1), ("28.50", "30.57")),
    ):
        rows, pictures = [], []
        for (name, clean), theirs in zip(images.items(), published, strict=False):
            noisy = with_noise(clean, 20)
            parts, default = lab.run(noisy, *alphas), decompose(noisy)
            rows.append([name, theirs, *(psnr(p.reconstructed, clean) for p in (parts, default))])
            pictures.append(panels(parts, noisy, clean))
        head = ["image", "paper, on its own image", "paper's scheme", "defaults"]
        lab.table(f"5.1: {title}, noise 20", head, rows)
        lab.pictures(title, pictures)


def ablation(lab: Lab) -> None:
    """Section 5.2: the square ring with noise 50, under stronger and finer shading."""
    rows, pictures = [["paper", *(published for _, published in ABLATIONS.values())]], []
    for illumination, waves in ((0.3, 1), (0.5, 1), (0.3, 4), (0.3, 6), (0.5, 6)):
        scene, label = (
            scenes.square_ring(illumination=illumination, waves=waves),
            f"illumination {illumination}, {waves} waves",
        )
        run = partial(lab.run, scene.noisy(50))
        results = each(lambda m, run=run: run(*ABLATIONS[m][0], method=m).reconstructed, ABLATIONS)
        scores = [psnr(u, scene.clean) for u in results]
        rows.append([label, *scores])
        titles = (f"{m}, {score:.2f} dB" for m, score in zip(ABLATIONS, scores, strict=True))
        pictures.append({label: scene.noisy(50), **dict(zip(titles, results, strict=True))})
    lab.table("5.2: ablation, noise 50", ["dB", *ABLATIONS], rows)
    lab.pictures("ablation", pictures)


def comparison(lab: Lab) -> None:
    """Section 5.4: CEP and HKLM with their defaults, against both of our schedules."""
    name, photo = lab.photo("butterfly", "astronaut")
    scene, rows = scenes.ellipses(128), []
    for title, clean, sigma, alphas, published in (
        ("ellipses", scene.clean, 50, (4e-2, 0.15, 50, 1e-3), ("29.04", "25.08", "32.06", "")),
        (name, centre(photo, 512), 10, (2e-3, 0.05, 30, 10), ("29.11", "27.93", "31.46", "")),
    ):
        noisy, pictures = with_noise(clean, sigma), []
        scheme = Parameters.paper(*alphas, max_num_iter=lab.iterations)
        calls = {
            "cep": partial(decompose, noisy, method="cep"),
            "hklm": partial(decompose, noisy, method="hklm"),
            "paper's scheme": partial(decompose, noisy, scheme, data_range=(0, 1)),
            "defaults": partial(decompose, noisy),
        }
        for (method, call), theirs in zip(calls.items(), published, strict=True):
            parts = call()
            shapes = psnr_of_shapes(parts.structure, scene.shapes) if title == "ellipses" else ""
            rows.append(
                [
                    f"{title}, noise {sigma}",
                    method,
                    theirs,
                    psnr(parts.reconstructed, clean),
                    shapes,
                    seconds(call),
                ]
            )
            pictures.append(panels(parts, noisy, clean, method))
        lab.pictures(f"comparison-noise-{sigma}", pictures)
    lab.table(
        "5.4: CEP and HKLM", ["image", "method", "paper, dB", "dB", "structure, dB", "s"], rows
    )
