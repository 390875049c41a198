"""The automatic task: tell a clean picture, which is split as a cartoon, from any other image.

The cautious result of a clean picture is all but a copy of it. When in doubt the answer is no,
since a cartoon must not be measured on. The numbers were set on photos, micrographs and pages.
"""

from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.checks.subsampling import Bins, value_range
from napari_elastica.job.layout import Layout
from napari_elastica.job.sampling import Sample
from napari_elastica.job.settings import Settings
from napari_elastica.notes import Notes, note
from napari_elastica.pipeline.staining import is_stained
from napari_elastica.smooth.illumination.specimen import page_evidence
from napari_elastica.tasks import AUTOMATIC, TASKS

# As shares of the image's range: noise that is plain to see, and the depth of a background's grain.
_VISIBLE_NOISE, _GRAIN = 0.025, 0.1
# A background covers this share of every ninth of the frame. A sky or a wall leaves some out.
_EVERYWHERE = 1 / 3
# Or it covers this share of the whole frame, as it does beside a deep shadow or one large object.
_MOSTLY = 2 / 3
# A photo may have a backdrop. It is of a board or a sheet if the background covers this share.
_NEARLY_ALL = 0.9
_REFITS = 12


class Instrument(Enum):
    """What took an image, as far as its file tells."""

    CAMERA = auto()
    MICROSCOPE = auto()


def guess_preset(
    layout: Layout,
    settings: Settings,
    sample: Sample,
    dtype: np.dtype[Any],
    is_channel: bool,
    instrument: Instrument | None = None,
) -> tuple[str | None, Notes]:
    """The preset in effect. If the automatic task chose it, a note gives the reason."""
    if settings.task != AUTOMATIC or settings.preset is not None:
        return settings.preset, ()
    if reason := _why_no_cartoon(layout, settings, sample, dtype, is_channel, instrument):
        outcome = "so it gets even objects (structure), with shading and noise apart"
        return None, (note("task", f"{reason}, {outcome}."),)
    kind = "photo from a camera" if instrument is Instrument.CAMERA else "picture"
    return "cartoon", (note("task", f"A clean {kind}. {TASKS['split'].outcome}"),)


def _why_no_cartoon(
    layout: Layout,
    settings: Settings,
    sample: Sample,
    dtype: np.dtype[Any],
    is_channel: bool,
    instrument: Instrument | None,
) -> str | None:
    """The reason to keep the cautious choice, or None for a clean picture."""
    if settings.stripes or sample.overlays.gain is not None:
        return "It is to be corrected"
    if is_channel or layout.channels > 1:
        return "It has separate channels"
    if layout.num_solves > 1 or len(layout.axes) > 2:
        return "It is a stack"
    if instrument is Instrument.MICROSCOPE:
        return "By its format or pixel size it is a micrograph"
    is_photo = instrument is Instrument.CAMERA
    if not is_photo and not layout.rgb and dtype.kind in "iu" and dtype.itemsize > 1:
        return "It holds an instrument's counts"
    if page_evidence(sample.thumbnails[0])[0] > 1 / 2:
        return "It is a page"
    if not is_photo and is_stained(sample.thumbnails[0]):
        return "It looks like tissue under a microscope"
    if sample.measurements.noise.level > _VISIBLE_NOISE:
        return "It is noisy"
    if has_background(sample.thumbnails[0].values, is_photo):
        return "It has a plain background"
    return None


def has_background(image: NDArray[np.floating], is_photo: bool = False) -> bool:
    """Whether an image of (colours, y, x) has a plain background all over its frame.

    The background is what lies near one quadratic surface, which is fitted with little weight on
    all that lies far from it. Missing pixels, such as those of a field stop, count as background.
    """
    grid = Bins.for_image(image.shape[1:], (1, 1))
    bins = grid.means(image, None)
    known, span = np.isfinite(bins.sum(axis=0)), value_range(bins)
    if not span or not grid.are_enough(known):
        return True
    y, x = (2 * at / length - 1 for at, length in zip(np.nonzero(known), known.shape, strict=True))
    terms = np.stack([np.ones_like(y), y, x, y * y, y * x, x * x], axis=1)
    values = bins[:, known].T / (_GRAIN * span)
    surface = np.median(values, axis=0)
    for _ in range(_REFITS):
        distance = np.abs(values - surface).max(axis=1, keepdims=True)
        weighted = (terms / (1 + distance**2) ** 2).T
        surface = terms @ np.linalg.lstsq(weighted @ terms, weighted @ values, rcond=None)[0]
    is_background = np.ones(known.shape, bool)
    is_background[known] = np.abs(values - surface).max(axis=1) < 1
    if is_photo:
        return bool(is_background[known].mean() > _NEARLY_ALL)
    thirds = np.array_split(is_background, 3)
    least = min(ninth.mean() for third in thirds for ninth in np.array_split(third, 3, axis=1))
    return bool(least > _EVERYWHERE or is_background[known].mean() > _MOSTLY)
