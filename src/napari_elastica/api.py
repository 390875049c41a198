"""The public function ``decompose``."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from napari_elastica.flatfield.estimating import estimate_from
from napari_elastica.flatfield.masking import masked
from napari_elastica.job.arrays import ArrayLike, as_source, load
from napari_elastica.job.layout import Layout
from napari_elastica.job.machine import count_workers
from napari_elastica.job.memory import check_memory
from napari_elastica.job.sampling import sample_channels
from napari_elastica.job.settings import Settings
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.problem import drain, relay
from napari_elastica.parameters import SHARED, Parameters
from napari_elastica.pipeline.choosing import steps_asked_for
from napari_elastica.pipeline.plan import Plan
from napari_elastica.pipeline.running import run
from napari_elastica.result import Decomposition
from napari_elastica.shading import Shading


def decompose(
    image: Any,
    parameters: Parameters | None = None,
    *,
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
    progress: Callable[[int, int], object] | None = None,
) -> Decomposition[Floats]:
    """Split an image into structure, smooth and oscillatory parts.

    With f = v + w + n + residual, and κ the curvature of v's level lines, the model [1]_ minimises

        α₀ |∇v|₀ + α_curv ∫ κ² |∇v| + α_w |Δw|² + α_n |n|²_H⁻¹ + ½ |residual|².

    Parameters
    ----------
    image : array-like
        Real numbers of any type and range. NaN, infinite and masked pixels are left out of the
        fit and are NaN in the parts. The image is never changed.
    parameters : Parameters, optional
        Values that are not set are chosen from the image, once for all its planes.
    task : str, optional
        Do exactly what a task of the widget does: "automatic" or "paper"; for micrographs
        "segment", "measure", "spots", "haze", "denoise", "stripes" or "shared"; for photos
        "split", "retouch", "photo" or "page". Any other argument overrules it.
    preset : str, optional
        The kind of image: "photo", "shapes", "fluorescence", "brightfield" or "document". It is
        still adapted to each one. Or another split: "cartoon" for flat regions, shading and
        texture, "spots" to lift small spots off all that is wider, "haze" to remove out-of-focus
        light, or "paper" for the published scheme.
    method : {"elastica", "model-1", "model-2", "model-3", "cep", "hklm"}
        The paper's model, its three ablations, or one of the two that it is compared with.
    shading : {"additive", "multiplicative", "auto", "shared"} or Shading, optional
        Whether the smooth part is added to the structure, like haze, or scales it, like
        illumination. With "auto" the image decides, and the result's ``shading`` tells which it
        was. A ``Shading``, as from ``estimate_shading``, is removed from every plane, and no
        further shading is fitted. "shared" estimates one from the image's planes. The default is
        "additive", and for most tasks "auto".
    mask : array-like, optional
        True where pixels count. The others stay out of the fit and keep their value in
        ``structure``, as those of a field stop or of padding do without a mask. Its shape is that
        of one plane or volume, or that of the image without its colours.
    stripes : bool, optional
        Whether to find stripes that have no period, such as curtains, and take them out.
    time_axis : int, optional
        The axis of a movie's frames. Each frame is then denoised together with its neighbours,
        wherever they show the same thing.
    bleach_axis : int, optional
        Even out the specimen's brightness along this axis: time, or depth. What is taken out goes
        to ``smooth``, and ``parameters.bleach_gains`` holds the curve.
    rgb : bool
        Whether the last axis is RGB or RGBA. Colours share their edges; alpha passes through.
    channel_axis : int, optional
        An axis of independent channels, each with its own scale and noise.
    axes : sequence of int, optional
        The 2 or 3 axes to solve over. By default, the last two image axes longer than 1.
    spacing : sequence of float, optional
        The pixel size along those axes. Only the ratios matter.
    data_range : (float, float), optional
        The intensities that count as 0 and 1 for the paper's weights. By default, a robust range.
    workers : int, optional
        The number of threads; by default, all cores. The result does not depend on it.
    progress : callable, optional
        Called as ``progress(done, total)`` while the work goes on. It cancels by raising.

    Returns
    -------
    Decomposition
        ``structure``, ``smooth``, ``oscillatory``, ``reconstructed`` and more, with ``notes``
        on what was chosen and ``warnings`` if the result is doubtful.

    Raises
    ------
    MemoryError
        Before loading an image that will not fit. ``decompose_lazy`` takes such images.

    References
    ----------
    .. [1] R. Y. He and H. Liu, "Euler's Elastica-Based Cartoon-Smooth-Texture Image
       Decomposition", SIAM Journal on Imaging Sciences 18(1), 2025.

    Examples
    --------
    >>> import numpy as np
    >>> from skimage import data
    >>> page = data.page()
    >>> parts = decompose(page, preset="document")
    >>> np.allclose(parts.structure + parts.smooth + parts.oscillatory, page, atol=1e-3)
    True
    """
    settings = make_settings(parameters, preset, method, shading, data_range, stripes, task)
    settings, source = replace(settings, bleach=bleach_axis is not None), as_source(image)
    roles = rgb, channel_axis, axes, spacing, time_axis, bleach_axis
    layout = make_layout(settings, source.shape, *roles)
    workers = count_workers(workers)
    of_steps = sum(step.bytes_per_value for step in steps_asked_for(settings, layout))
    check_memory(source, layout, workers, of_steps)
    array = load(source)
    steps = run(make_plan(array, layout, settings, mask, shading), array, workers)
    return drain(relay(steps, lambda step: progress and progress(step.done, step.total)))


def make_settings(
    parameters: Parameters | None = None,
    preset: str | None = None,
    method: str = "elastica",
    shading: str | Shading | None = None,
    data_range: tuple[float, float] | None = None,
    stripes: bool | None = None,
    task: str | None = None,
) -> Settings:
    """Check and bundle the options of ``decompose`` that do not depend on the image's axes."""
    kind = SHARED if isinstance(shading, Shading) else shading
    settings = Settings.of(
        task, parameters=parameters, preset=preset, method=method, shading=kind, stripes=stripes
    )
    if data_range is None:
        return settings
    return replace(settings, parameters=replace(settings.parameters, data_range=data_range))


def make_layout(settings: Settings, shape: Sequence[int], *roles: Any) -> Layout:
    """``Layout.of``. If the task uses frames, a stack's first axis is time unless one is named."""
    layout = Layout.of(shape, *roles)
    if not settings.time or layout.time_axis is not None:
        return layout
    stacked = (a for a in layout.outer_axes if a != layout.channel_axis and shape[a] > 1)
    return replace(layout, time_axis=next(stacked, None))


def make_plan(
    source: ArrayLike, layout: Layout, settings: Settings, mask: Any, shading: object
) -> Plan:
    """Sample an array and plan its run. A shared shading that is not given is estimated."""
    if settings.is_shared and not isinstance(shading, Shading):
        shading = estimate_from([(masked(source, layout, mask), layout)])
    return Plan.of(layout, settings, sample_channels(source, layout, mask, shading), source)
