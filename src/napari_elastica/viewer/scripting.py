"""``add_decomposition``, which adds the parts of a layer to a viewer from a script."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace as changed
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_elastica.api import make_settings
from napari_elastica.blocks.mixing import as_maps
from napari_elastica.files.sources import stamp_sources
from napari_elastica.job.layout import Index
from napari_elastica.job.machine import count_workers
from napari_elastica.parameters import Parameters
from napari_elastica.pipeline.plan import Plan
from napari_elastica.result import MIXED
from napari_elastica.shading import Shading
from napari_elastica.viewer.decomposition.axes import Axes
from napari_elastica.viewer.decomposition.mask import with_mask
from napari_elastica.viewer.decomposition.mix_mask import with_mix_mask
from napari_elastica.viewer.decomposition.shared_shading import SharedField
from napari_elastica.viewer.decomposition.solving import solve_source
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.layers import look, marks, visibility
from napari_elastica.viewer.layers.origin import files_read
from napari_elastica.viewer.layers.results import make_room, put_result
from napari_elastica.viewer.wording import parts_of_preset


def add_decomposition(
    viewer: ViewerModel,
    layer: Image,
    parameters: Parameters | None = None,
    *,
    parts: Sequence[str] | None = None,
    level: int = 0,
    plane: Sequence[int] | None = None,
    replace: bool = True,
    task: str | None = None,
    preset: str | None = None,
    method: str = "elastica",
    shading: str | Shading | None = None,
    mask: Any = None,
    invert_mask: bool = False,
    stripes: bool | None = None,
    time_axis: int | None = None,
    bleach_axis: int | None = None,
    mix: Mapping[str, Any] | None = None,
    mix_mask: Any = None,
    rgb: bool | None = None,
    channel_axis: int | None = None,
    axes: Sequence[int] | None = None,
    spacing: Sequence[float] | None = None,
    data_range: tuple[float, float] | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> list[Image]:
    """Decompose a layer and add its parts to the viewer. This blocks.

    With a ``task`` it gives what the widget's Run gives; the widget starts with "automatic".
    Data that is lazy or too large for memory gives lazy layers.

    Parameters
    ----------
    viewer : napari.Viewer or napari.components.ViewerModel
    layer : napari.layers.Image
    parts : sequence of str, optional
        The parts that become layers: by default the task's, or else the first four.
    level : int
        The level of a multiscale layer; 0 is the finest.
    plane : sequence of int, optional
        Solve one plane or volume only: its index along each axis that is not solved over.
    replace : bool
        Whether the layers of this layer's last result are reused, or kept beside the new ones.
        Those that were renamed are always kept.
    shading : str or Shading
        As for ``decompose``, or "shared" to estimate one from all planes. That estimate is added
        as two further layers.
    mask : array-like, napari.layers.Labels or napari.layers.Shapes, optional
        Where pixels count. An array is as for ``decompose``, and a layer counts where it lies. A
        plane with no shapes of its own takes those of the nearest plane that has some.
    invert_mask : bool
        Whether the mask marks the pixels to leave out instead.
    mix : dict, optional
        Numbers or arrays, by the names of the arguments of ``Decomposition.mix``. Others are as
        the task has them. This adds the part "mixed".
    mix_mask : array-like, napari.layers.Labels or napari.layers.Shapes, optional
        Where the mix applies, with a soft edge. It is given as ``mask`` is.
    rgb, axes, spacing
        As for ``decompose``, but by default the layer's own ``rgb``, its displayed axes and its
        scale. Where no scale was set, the sizes in the layer's file are used.
    channel_axis : int or False, optional
        As for ``decompose``, but by default the axis that is labelled "c" or that the layer's file
        has channels along. False stands for none.
    parameters, task, preset, method, stripes, time_axis, bleach_axis, data_range, workers, progress
        As for ``decompose``.

    Returns
    -------
    list of napari.layers.Image
        The layers, in the order of ``parts``.

    Examples
    --------
    >>> from napari.components import ViewerModel
    >>> from skimage import data
    >>> viewer = ViewerModel()
    >>> layers = add_decomposition(viewer, viewer.add_image(data.coins(), name="coins"))
    >>> [layer.name for layer in layers]
    ['coins structure', 'coins smooth', 'coins oscillatory', 'coins reconstructed']
    """
    viewer, layer = (getattr(item, "__wrapped__", item) for item in (viewer, layer))
    settings = make_settings(parameters, preset, method, shading, data_range, stripes, task)
    if parts is not None:
        settings = changed(settings, parts=(parts,) if isinstance(parts, str) else tuple(parts))
    amounts, arrays = settings.mix.changed({} if mix is None else mix)
    if is_mixed := mix is not None or mix_mask is not None:
        settings = changed(settings, mix=amounts, parts=(*settings.parts, MIXED))
    if channel_axis is None and isinstance(layer, Image):
        channel_axis = own_channels(layer, axes, time_axis)
    elif channel_axis is False:
        channel_axis = None
    roles = channel_axis, axes, spacing, time_axis, settings.time and time_axis is None
    source = with_mask(
        viewer,
        Source.of(viewer, layer, level, settings.volume, *roles, bleach_axis),
        mask,
        invert_mask,
    )
    source = changed(source, mix_maps=as_maps(arrays, source.layout))
    source = with_mix_mask(viewer, source, mix_mask)
    settings = changed(settings, time=source.layout.time_axis is not None)
    settings = changed(settings, bleach=bleach_axis is not None)
    if settings.is_shared:
        given = shading if isinstance(shading, Shading) else None
        source = changed(source, field=SharedField(given))
    if rgb is not None and bool(rgb) != source.layout.rgb:
        raise ValueError(f"rgb={rgb} does not match the layer; add the image with rgb={rgb}")
    index = source.layout.index({}) if plane is None else _index_of_plane(source, plane)
    is_channel = look.is_channel(viewer, layer)
    with stamp_sources(files_read(source)).checked():
        solved = solve_source(
            source,
            Plan.of(
                source.layout, settings, source.sample(), source.data, is_channel, source.instrument
            ),
            index,
            source.current_index(viewer) if plane is None else index,
            count_workers(workers),
            lambda step: progress and progress(step.done, step.total),
            stay_lazy=True,
        )
    seen = [
        part for part, one in marks.own_layers(viewer, layer, marks.RESULT).items() if one.visible
    ]
    if replace and plane is None:
        make_room(viewer, source, index)
    made = put_result(viewer, source, solved, replace)
    first = (
        *[MIXED] * is_mixed,
        *seen[::-1],
        *(parts_of_preset(settings.preset) if parts is None and task is None else ()),
        *made,
    )
    visibility.show_only(viewer, layer, next(made[part] for part in first if part in made))
    if is_channel:
        visibility.uncover(viewer, [layer], marks.RESULT)
    return list(made.values())


def own_channels(layer: Image, axes: Any, time_axis: int | None = None) -> int | None:
    """The channel axis by the layer's labels or its file, unless it is given another role."""
    axis, ndim = Axes.of(layer).channel_axis, layer.ndim + layer.rgb
    if axis is None or sum(length > 1 for length in layer.level_shapes[0][: layer.ndim]) < 3:
        return None
    taken = [*(axes if np.iterable(axes) else ()), time_axis]
    return None if any(one in (axis, axis - ndim) for one in taken) else axis


def _index_of_plane(source: Source, plane: Sequence[int]) -> Index:
    layout = source.layout
    lengths = [layout.shape[axis] for axis in layout.outer_axes]
    try:
        at = [range(length)[i] for length, i in zip(lengths, plane, strict=True)]
    except (IndexError, TypeError, ValueError):
        raise ValueError(
            f"plane needs an index for each of the axes {layout.outer_axes}, whose lengths are "
            f"{tuple(lengths)}, not {plane!r}"
        ) from None
    return layout.index({a: slice(i, i + 1) for a, i in zip(layout.outer_axes, at, strict=True)})
