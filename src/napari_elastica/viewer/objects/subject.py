"""What is searched: a channel of a run's result, and where it lies in the viewer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from napari_elastica.objects.frames import Frames
from napari_elastica.viewer.decomposition.header import file_of
from napari_elastica.viewer.layers.geometry import geometry
from napari_elastica.viewer.workers.reports import LastRun


@dataclass(frozen=True, eq=False)
class Subject:
    """It holds no layer, so it can outlive its source."""

    frames: Frames
    pixel_size: list[float] | None
    place: dict[str, Any]
    """The options that lay a layer over the source."""
    channel_axis: int | None
    name: str
    file: Path | None

    @classmethod
    def of(cls, run: LastRun, channel: int, composite: Sequence[LastRun] = ()) -> Self:
        """Take a channel of a run. Brightness is measured in all the layers of a composite."""
        source, layout = run.source, run.solved.plan.layout
        if run.solved.num_iter is None:
            raise ValueError(
                "the result is too large to find objects or spots in; under Solve choose one "
                "plane, or take a coarser Level or a crop"
            )
        index, axis = list(run.solved.index), layout.channel_axis
        channel = 0 if axis is None else min(channel, index[axis].stop - index[axis].start - 1)
        frames = Frames.of(run.solved.levels[0].parts, channel)
        if composite:
            arrays = (other.solved.levels[0].parts.foreground for other in composite)
            frames = replace(frames, measured={f"-{n}": array for n, array in enumerate(arrays)})
        if axis is not None:
            index[axis] = slice(index[axis].start + channel, None)
        place, layer = geometry(source, tuple(index)), source.layer
        return cls(frames, source.pixel_size, place, axis, layer.name, file_of(layer))

    def as_layer_labels(self, labels: Any) -> Any:
        """Give labels the axis of channels back."""
        return labels if self.channel_axis is None else np.expand_dims(labels, self.channel_axis)

    def as_layer_points(self, points: Any) -> Any:
        """The same for rows of coordinates."""
        return points if self.channel_axis is None else np.insert(points, self.channel_axis, 0, 1)
