"""What keeps the first start short, and the command line's notice of it."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numba.core.dispatcher import Dispatcher
from scipy import fft

from napari_elastica import decompose
from napari_elastica.cli import main
from napari_elastica.models import boxes
from napari_elastica.models.compiling import aligned_zeros, on_first_compile
from napari_elastica.steps.texture import denoising as texture
from napari_elastica.steps.texture import kernels


def uncached(kernel):
    return numba.njit(kernel.py_func)


def test_the_command_line_says_once_that_it_compiles_and_only_then(
    tmp_path, image, capsys, monkeypatch
):
    tifffile.imwrite(tmp_path / "a.tif", image)
    words = ["decompose", str(tmp_path / "a.tif"), "--parts", "denoised", "-o"]
    main([*words, str(tmp_path / "first")])
    capsys.readouterr()
    monkeypatch.setattr(boxes, "_slide", uncached(boxes._slide))
    for folder, count in (("compiled", 1), ("later", 0)):
        assert main([*words, str(tmp_path / folder)]) == 0
        out, err = capsys.readouterr()
        assert (out.count("compiling"), err.count("compiling")) == (0, count)


def test_a_kernel_from_the_cache_is_not_announced():
    code = (
        "from napari_elastica.models import boxes, compiling\n"
        "with compiling.on_first_compile(lambda: print('compiling')):\n"
        "    print(boxes.box_mean([2, 2], 2)[0])"
    )
    boxes.box_mean([2, 2], 2)
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["2.0"]


def test_only_our_kernels_within_the_block_are_announced():
    def compile_one(module):
        def double(x):
            return 2 * x

        double.__module__ = module
        return numba.njit(double)(1)

    calls = []
    with on_first_compile(lambda: calls.append("others")):
        compile_one("json")
    with on_first_compile(lambda: calls.append("ours")), ThreadPoolExecutor(2) as pool:
        assert list(pool.map(compile_one, [boxes.__name__] * 2)) == [2, 2]
    assert calls == ["ours"]


def test_each_kernel_is_compiled_for_one_set_of_types(image, rng):
    """Another layout or type of an argument would compile the kernel again."""
    found = {
        value
        for name, module in list(sys.modules.items())
        if name.startswith("napari_elastica.models")
        for value in vars(module).values()
        if isinstance(value, Dispatcher)
    }
    before = {kernel: len(kernel.signatures) for kernel in found}
    stack = rng.normal(np.stack([image] * 3), 0.05)
    for pixels, options in [
        (image, {}),
        (image.T, {"stripes": True}),
        (image.clip(0.3, 0.7), {"preset": "cartoon"}),
        (np.moveaxis(stack, 0, -1), {"rgb": True}),
        (stack, {"axes": (0, 1, 2)}),
        (stack, {"time_axis": 0}),
    ]:
        assert decompose(pixels, **options).denoised.shape == pixels.shape
    assert len(found) > 10
    assert not [kernel for kernel in found if len(kernel.signatures) > max(before[kernel], 1)]


@pytest.mark.parametrize(
    ("forward", "backward", "matrix"),
    [
        (kernels._cosine, kernels._uncosine, fft.dct(np.eye(8), norm="ortho", axis=0)),
        (kernels._haar, kernels._unhaar, texture._HAAR),
    ],
)
def test_the_transforms_of_a_cube_are_their_matrices(rng, forward, backward, matrix):
    @numba.njit
    def transform(flat, stride, inverse):
        if inverse:
            backward(flat, stride)
        else:
            forward(flat, stride)

    start = rng.normal(size=(8, 8, 8, 16)).astype(np.float32)
    for axis in range(3):
        cube, stride = start.copy(), start.strides[axis] // start.itemsize
        transform(cube.ravel(), stride, False)
        np.testing.assert_allclose(
            cube, np.moveaxis(np.tensordot(matrix, start, (1, axis)), 0, axis), atol=1e-5
        )
        transform(cube.ravel(), stride, True)
        np.testing.assert_allclose(cube, start, atol=1e-5)


@given(st.lists(st.integers(1, 9), min_size=1, max_size=3))
def test_aligned_zeros_start_on_a_cache_line(shape):
    zeros = aligned_zeros(*shape)
    assert zeros.ctypes.data % 64 == 0
    np.testing.assert_array_equal(zeros, np.zeros(shape, np.float32), strict=True)
