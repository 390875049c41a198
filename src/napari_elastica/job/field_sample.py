"""A bounded sample of planes or volumes from many images, as one array that is read on demand."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from napari_elastica.job.arrays import ArrayLike, load
from napari_elastica.job.layout import Index, Layout
from napari_elastica.job.windows import GOLDEN

Images = Sequence[tuple[ArrayLike, Layout]]
"""Only the entries that are sampled get indexed, so the sequence may open files as it goes."""


class FieldSample:
    """At most ``most`` fields of view, as (fields, channels, *pixels) and any colour axis."""

    def __init__(self, images: Images, most: int, by_plane: bool) -> None:
        if not len(images):
            raise ValueError("there are no fields")
        self._images, self._by_plane = images, by_plane
        self._open: tuple[int, ArrayLike, Layout] | None = None
        data, self._first = self._image(0)
        self.dtype = data.dtype
        self._picks = self._pick(most)
        first, count = self._first, len(self._first.axes)
        self.shape = (len(self._picks), first.channels, *first.pixels, *[3] * first.rgb)
        self.layout = Layout(self.shape, tuple(range(2, 2 + count)), first.spacing, first.rgb, 1)
        self.has_channels = first.channel_axis is not None

    def __getitem__(self, index: Index) -> NDArray[Any]:
        """Read a box of one field in one channel."""
        number, share = self._picks[index[0].start]
        data, layout = self._image(number)
        if _kind(layout) != _kind(self._first):
            raise ValueError(
                f"the fields differ: the first has {_kind(self._first)}, and number "
                f"{number + 1} has {_kind(layout)}"
            )
        count = layout.num_solves // layout.channels
        cuts = layout.position(layout.outer_axes, index[1].start, int(share * count))
        cuts |= dict(zip(layout.axes, index[2:], strict=False))
        values = layout.view(load(data[layout.index(cuts)]))
        return self.layout.unview(values)

    def _pick(self, most: int) -> list[tuple[int, float]]:
        """Pick evenly spaced images, each with the relative position of a plane within it."""
        count = min(len(self._images), most)
        picks = []
        for k in range(count):
            number = int((k + 0.5) * len(self._images) / count)
            taken = 1
            if most // count > 1:
                layout = self._image(number)[1]
                taken = min(most // count, layout.num_solves // layout.channels)
            start = (0.5 + k * GOLDEN) % 1
            picks += [(number, (j + start) / taken) for j in range(taken)]
        return picks

    def _image(self, number: int) -> tuple[ArrayLike, Layout]:
        if self._open is None or self._open[0] != number:
            data, layout = self._images[number]
            self._open = number, data, layout.by_planes() if self._by_plane else layout
        return self._open[1:]


def _kind(layout: Layout) -> str:
    colours = " in colour" if layout.rgb else ""
    channels = f" in {layout.channels} channels" if layout.channels > 1 else ""
    return f"{' × '.join(map(str, layout.pixels))} pixels{colours}{channels}"
