"""Draw the README's picture. See ``make screenshots``."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from skimage import data
from skimage.transform import resize

from napari_elastica import decompose
from napari_elastica.viewer import samples

HEIGHT, WIDTH, CAPTION = 384, 384, 34


def panels() -> list[tuple[str, np.ndarray]]:
    """Pictures in [0, 1] with their captions, row by row."""
    ((counts, _, _),) = samples.vignetted()
    # Keep a tenth of the photons, so that the noise shows at this size.
    micrograph = np.random.default_rng(0).binomial(counts, 0.1)
    parts = decompose(micrograph, shading="auto")
    photo, top = data.astronaut() / 255, np.percentile(micrograph, 99.9)
    cartoon = decompose(photo, preset="cartoon", shading="auto", rgb=True)
    return [
        ("photo, split with the preset cartoon", photo),
        ("structure: flat regions", cartoon.structure),
        ("smooth: shading", cartoon.smooth / 2),
        ("oscillatory: texture, amplified", 0.5 + 2 * cartoon.oscillatory),
        ("micrograph, vignette and noise added", micrograph / top),
        ("structure: the specimen", parts.structure / parts.structure.max()),
        ("smooth: illumination", parts.smooth / parts.smooth.max()),
        ("oscillatory: noise, amplified", 0.5 + 6 * parts.oscillatory / top),
    ]


if __name__ == "__main__":
    across, down = WIDTH + 6, HEIGHT + CAPTION
    figure = Figure((4 * across / 100, 2 * down / 100), dpi=100)
    for k, (caption, picture) in enumerate(panels()):
        x, y = k % 4 * across + 3, (1 - k // 4) * down + 3
        figure.figimage(
            resize(picture.clip(0, 1), (HEIGHT, WIDTH)), x, y, cmap="gray", vmin=0, vmax=1
        )
        figure.text(x, y + HEIGHT + 8, caption, size=13, transform=None)
    path = Path(__file__).parent / "images" / "before-after.jpg"
    figure.savefig(path, pil_kwargs={"quality": 93, "subsampling": 0})
