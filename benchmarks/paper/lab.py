"""Run the published scheme, and keep a report of figures and tables."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.common import Array, psnr, table
from napari_elastica import Parameters, decompose
from napari_elastica.job.machine import count_workers
from napari_elastica.models.chosen import Chosen
from napari_elastica.models.elastica.schedule import elastica_scheme
from napari_elastica.models.elastica.solver import solve
from napari_elastica.models.problem import Problem, drain


@dataclass
class Lab:
    """The photos, the iteration count, and the folder that takes the report."""

    photos: dict[str, Array]
    folder: Path
    iterations: int = 1000

    def run(self, image: Array, *alphas: float, method: str = "elastica", **changes: Any) -> Any:
        """The paper's scheme with α₀, α_curv, α_w and α_n, and any parameters changed."""
        parameters = Parameters.paper(*alphas, max_num_iter=self.iterations)
        return decompose(
            image, replace(parameters, **changes), method=method, data_range=(0, 1), workers=1
        )

    def run_damped(self, image: Array, *alphas: float) -> Array:
        """The reconstruction by the paper's scheme, but with the stable step for the normals."""
        chosen = self.run(image, *alphas, max_num_iter=1).parameters
        scheme = elastica_scheme(Chosen.of(replace(chosen, max_num_iter=self.iterations)))
        weights = replace(scheme.weights(0), damped=True)
        problem = Problem(image[None].astype(np.float32), (1.0, 1.0))
        parts = drain(solve(problem, replace(scheme, weights=lambda _: weights)))
        return parts.structure[0] + parts.smooth[0]

    def photo(self, *wanted: str) -> tuple[str, Array]:
        """The first photo whose name holds one of these words, or else the first of all."""
        names = [name for word in wanted for name in self.photos if word in name.lower()]
        name = (names or list(self.photos))[0]
        return name, self.photos[name]

    def note(self, text: str) -> None:
        """Add to the report."""
        print(text, flush=True)
        with (self.folder / "report.md").open("a", encoding="utf-8") as report:
            print(text, file=report)

    def table(self, title: str, head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Add a table."""
        self.note(f"## {title}\n\n{table(head, rows)}")

    def save(self, name: str, figure: Figure) -> None:
        """Add a figure."""
        figure.savefig(self.folder / f"{name}.png", dpi=90)
        self.note(f"![{name}]({name}.png)\n")

    def pictures(self, name: str, rows: Sequence[Mapping[str, Array]]) -> None:
        """Add a figure of titled pictures, each stretched to its own range."""
        figure = Figure((2.5 * len(rows[0]), 2.7 * len(rows)), layout="constrained")
        for axes, row in zip(
            figure.subplots(len(rows), len(rows[0]), squeeze=False), rows, strict=True
        ):
            for axis, (title, picture) in zip(axes, row.items(), strict=True):
                axis.imshow(picture, cmap="gray")
                axis.set_title(title, size=10)
                axis.axis("off")
        self.save(name, figure)


def each(function: Callable[[Any], Any], values: Iterable[Any]) -> list[Any]:
    """Map on all cores."""
    with ThreadPoolExecutor(count_workers(None)) as pool:
        return list(pool.map(function, values))


def panels(parts: Any, noisy: Array, clean: Array, name: str = "") -> dict[str, Array]:
    """The paper's row of pictures for one result."""
    return {
        f"input, {psnr(noisy, clean):.2f} dB": noisy,
        f"{name} u, {psnr(parts.reconstructed, clean):.2f} dB": parts.reconstructed,
        "structure v": parts.structure,
        "smooth w": parts.smooth,
        f"oscillatory, std {255 * parts.oscillatory.std():.1f}": parts.oscillatory,
    }


def centre(image: Array, side: int) -> Array:
    """The middle of an image."""
    top, left = (max(0, (length - side) // 2) for length in image.shape)
    return image[top : top + side, left : left + side]
