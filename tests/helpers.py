import numpy as np

from napari_elastica import Parameters
from napari_elastica.result import MAIN_PARTS

ENDLESS = Parameters.paper(max_num_iter=10**8, tolerance=0)


def psnr(a, b):
    return -10 * np.log10(np.mean((np.asarray(a, float) - b) ** 2) + 1e-30)


def psnr_up_to_a_constant(a, b):
    return psnr(a - a.mean(), b - b.mean())


def assert_same_parts(a, b, atol=0.0):
    for name in MAIN_PARTS:
        np.testing.assert_allclose(getattr(a, name), getattr(b, name), rtol=0, atol=atol)


def assert_adds_up(parts, image):
    image = np.asarray(image, float)
    tolerance = 1e-5 * np.nanmax(abs(image))
    structure, smooth = (np.asarray(part, float) for part in (parts.structure, parts.smooth))
    np.testing.assert_allclose(structure + smooth, parts.reconstructed, rtol=0, atol=tolerance)
    np.testing.assert_allclose(
        structure + smooth + parts.oscillatory, image, rtol=0, atol=tolerance
    )
