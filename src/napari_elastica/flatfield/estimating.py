"""The public function ``estimate_shading``."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.flatfield.gain_and_offset import LEAST_FIELDS, Estimate, separate
from napari_elastica.flatfield.offset_from_noise import measure_patches, offset_from_noise
from napari_elastica.job.arrays import ArrayLike, as_source
from napari_elastica.job.field_sample import FieldSample, Images
from napari_elastica.job.layout import Layout
from napari_elastica.job.piece import Piece
from napari_elastica.models.binning import enlarged
from napari_elastica.notes import DOUBT, note
from napari_elastica.shading import LEAST_GAIN, Shading, made_from

_MOST_FIELDS = 96
_BINS = 128
_MAY_HOLD_SPECIMEN = note(
    DOUBT,
    "The shared shading may hold some of the specimen, which moves slowly and rarely uncovers the "
    "background. Look at smooth; fields from other places or a measured flat field do better.",
)


def estimate_shading(images: Any, *, rgb: bool = False, channel_axis: int | None = None) -> Shading:
    """Find the gain and the offset that many fields of one instrument share.

    Whatever stays the same from field to field is attributed to the instrument, so the fields must
    show different things: the wells of a plate, the tiles of a mosaic, or a time-lapse that moves.

    Parameters
    ----------
    images : array-like or sequence of array-like
        A stack, which may be lazy, or a list of fields or stacks. At most 96 planes of each
        channel are read.
    rgb : bool
        Whether the last axis is RGB or RGBA. Each colour gets its own gain and offset.
    channel_axis : int, optional
        An axis of channels: of the stack, or of each entry of the list.

    Returns
    -------
    Shading
        For ``shading=`` in ``decompose``. The gain of each channel has mean 1.

    Raises
    ------
    ValueError
        If there are too few fields, or they all show the same scene.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> gain = np.linspace(0.5, 1.5, 64)
    >>> fields = rng.poisson(rng.uniform(200, 900, (20, 1, 1)) * gain, (20, 64, 64)) + 100
    >>> shading = estimate_shading(fields)
    >>> bool(np.allclose(shading.gain, gain, atol=0.02))
    True
    """
    if isinstance(images, str) or not (hasattr(images, "shape") or isinstance(images, Sequence)):
        raise TypeError(
            f"images must be a stack or a list of fields, not a {type(images).__name__}"
        )
    arrays = [images] if hasattr(images, "shape") else images
    return made_from(estimate_from(_Opened(arrays, rgb, channel_axis)), images)


def estimate_from(images: Images) -> Shading:
    """``estimate_shading`` for images that come with their layouts."""
    fields = BinnedFields(images)
    return fields.shading(np.arange(fields.count))


class BinnedFields:
    """A sample of planes, read once and binned, from any of which a shading can be estimated."""

    def __init__(self, images: Images, most: int = _MOST_FIELDS) -> None:
        fields = FieldSample(images, most, by_plane=True)
        layout = self._layout = fields.layout
        if layout.rgb and layout.channels > 1:
            raise ValueError("a shading is for colours or for channels, not for both")
        self.count, self._has_channels = layout.shape[0], fields.has_channels
        self.factors = [math.ceil(length / _BINS) for length in layout.pixels]
        bins, patches = defaultdict(list), defaultdict(list)
        for index in layout.indices():
            pixels = fields[index]
            small = Piece(pixels).binned(layout, self.factors)
            for colour, plane in enumerate(layout.view(pixels)):
                bins[layout.channel_of(index), colour].append(small[colour])
                patches[layout.channel_of(index), colour].append(measure_patches(plane))
        self.bins = [np.array(bins.pop(key)) for key in list(bins)]
        """For each channel or colour, its planes as (count, height, width)."""
        self._patches = list(patches.values())

    def estimates(self, chosen: NDArray[np.intp], least: int = LEAST_FIELDS) -> list[Estimate]:
        """The estimate for each channel or colour, from the planes with these numbers."""
        estimates = []
        for channel, (bins, patches) in enumerate(zip(self.bins, self._patches, strict=True)):
            try:
                guess = offset_from_noise(np.hstack([patches[number] for number in chosen]))
                estimates.append(separate(bins[chosen], guess, least))
            except ValueError as error:
                where = f"in channel {channel}, " if self._layout.channels > 1 else ""
                raise ValueError(f"{where}{error}") from None
        return estimates

    def shading(self, chosen: NDArray[np.intp]) -> Shading:
        """The shading of the planes with these numbers, at their full size."""
        *maps, are_doubtful = zip(*self.estimates(chosen), strict=True)
        box = [slice(0, length) for length in self._layout.pixels]
        gain, offset = (enlarged(np.array(a, np.float32), self.factors, box) for a in maps)
        gain = np.maximum(gain / gain.mean((1, 2), float, keepdims=True), LEAST_GAIN)
        if self._layout.rgb:
            gain, offset = np.moveaxis(gain, 0, -1), np.moveaxis(offset, 0, -1)
        elif not self._has_channels:
            gain, offset = gain[0], offset[0]
        return doubted(Shading(gain, offset), any(are_doubtful))


def doubted(shading: Shading, may_hold_specimen: bool) -> Shading:
    """Have a shading warn in its results, if its estimate may hold the specimen."""
    vars(shading)["_doubts"] = (_MAY_HOLD_SPECIMEN,) * may_hold_specimen
    return shading


class _Opened(Sequence[tuple[ArrayLike, Layout]]):
    """Arrays with their layouts, each checked when it is first asked for."""

    def __init__(self, arrays: Sequence[Any], rgb: bool, channel_axis: int | None) -> None:
        self._arrays, self._options = arrays, (rgb, channel_axis)

    def __len__(self) -> int:
        return len(self._arrays)

    def __getitem__(self, number: Any) -> Any:
        source = as_source(self._arrays[number])
        return source, Layout.of(source.shape, *self._options)
