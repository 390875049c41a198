"""The public function ``decompose_lazy``."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dask.array as da

from napari_elastica.api import make_layout, make_plan, make_settings
from napari_elastica.blocks.graph import lazy_parts
from napari_elastica.blocks.tiling import Tiling
from napari_elastica.job.arrays import as_source
from napari_elastica.job.machine import count_workers
from napari_elastica.parameters import Parameters
from napari_elastica.result import Decomposition
from napari_elastica.shading import Shading


def decompose_lazy(
    array: Any,
    tile: int | Sequence[int] | None = None,
    *,
    parameters: Parameters | None = None,
    task: str | None = None,
    preset: str | None = None,
    method: str = "elastica",
    shading: str | Shading | None = None,
    mask: Any = None,
    stripes: bool | None = None,
    time_axis: int | None = None,
    bleach_axis: int | None = None,
    rgb: bool = False,
    channel_axis: int | None = None,
    axes: Sequence[int] | None = None,
    spacing: Sequence[float] | None = None,
    data_range: tuple[float, float] | None = None,
    workers: int | None = None,
) -> Decomposition[da.Array]:
    """``decompose`` for arrays of any size: the same parts, as dask arrays.

    The call reads only a small sample, from which one scale and one set of parameters are chosen.
    The parts run on any dask scheduler, and dask's own tools show their progress.

    Parameters
    ----------
    array : array-like
        A dask, zarr or NumPy array, or anything else that can be sliced.
    tile : int or sequence of int, optional
        The tile size along the axes that are solved over. By default a plane of up to 2560²
        values is solved whole, and larger ones in tiles of 1024², or 160³ for volumes.
    workers : int, optional
        Threads for each block. The default is 1, since dask runs a block on each core.
    parameters, task, preset, method, shading, mask, stripes, time_axis
        As for ``decompose``.
    bleach_axis : int, optional
        As for ``decompose``. The call then reads every frame once, to measure the curve.
    rgb, channel_axis, axes, spacing, data_range
        As for ``decompose``.

    Examples
    --------
    >>> import dask.array as da
    >>> movie = da.random.default_rng(0).poisson(50, (1000, 64, 64), chunks=(10, 64, 64))
    >>> decompose_lazy(movie).structure[500].compute().shape
    (64, 64)
    """
    settings = make_settings(parameters, preset, method, shading, data_range, stripes, task)
    settings, source = replace(settings, bleach=bleach_axis is not None), as_source(array)
    roles = rgb, channel_axis, axes, spacing, time_axis, bleach_axis
    layout = make_layout(settings, source.shape, *roles)
    tiling, threads = Tiling.of(layout, tile), 1 if workers is None else count_workers(workers)
    plan = make_plan(source, layout, settings, mask, shading)
    return lazy_parts(source, plan, tiling, threads)
