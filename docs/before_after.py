"""Draw the README's picture. See ``make screenshots``."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from skimage import data

from napari_elastica import Parameters, decompose
from napari_elastica.viewer import samples

HEIGHT, WIDTH, CAPTION = 300, 450, 34


def panels() -> dict[str, np.ndarray]:
    """Pictures in [0, 1] by their captions, row by row."""
    ((micrograph, _, _),) = samples.vignetted()
    parts = decompose(micrograph, shading="auto")
    noise = np.random.default_rng(0).normal(0, 15, data.chelsea().shape)
    photo = np.clip(data.chelsea() + noise, 0, 255) / 255
    cartoon = decompose(photo, Parameters(texture_size=6), rgb=True)
    return {
        "micrograph, with a vignette and noise added": micrograph / micrograph.max(),
        "structure": parts.structure / parts.structure.max(),
        "smooth": parts.smooth / parts.smooth.max(),
        "photo, with noise added": photo,
        "denoised": decompose(photo, rgb=True).denoised,
        "reconstructed, with a texture size of 6": cartoon.reconstructed,
    }


if __name__ == "__main__":
    across, down = WIDTH + 6, HEIGHT + CAPTION
    figure = Figure((3 * across / 100, 2 * down / 100), dpi=100)
    for k, (caption, picture) in enumerate(panels().items()):
        x, y = k % 3 * across + 3, (1 - k // 3) * down + 3
        figure.figimage(picture[:HEIGHT, :WIDTH].clip(0, 1), x, y, cmap="gray", vmin=0, vmax=1)
        figure.text(x, y + HEIGHT + 8, caption, size=13, transform=None)
    path = Path(__file__).parent / "images" / "before-after.jpg"
    figure.savefig(path, pil_kwargs={"quality": 93, "subsampling": 0})
