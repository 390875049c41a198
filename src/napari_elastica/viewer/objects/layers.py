"""The Labels or Points layer of what was found, with its table as the layer's features."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from napari.components import ViewerModel
from napari.layers import Labels, Points

from napari_elastica.job.arrays import load
from napari_elastica.objects.finding import measure_labels, positions
from napari_elastica.objects.search import Found
from napari_elastica.objects.tables import position_columns, with_micrometres
from napari_elastica.viewer.decomposition.view import to_pixels, to_viewer
from napari_elastica.viewer.layers import marks
from napari_elastica.viewer.objects.subject import Subject
from napari_elastica.viewer.window.edits import Edits

# The column by which napari finds a label's row.
_INDEX = "index"


@dataclass(eq=False)
class Shown:
    """A layer that we added, and how it was when we last changed it."""

    layer: Labels | Points
    subject: Subject
    found: Found
    state: object = None
    features: pd.DataFrame | None = None

    def remember(self, edits: Edits) -> None:
        """Take the layer as it is now to be unedited."""
        self.state = self.layer.name, edits.version(self.layer)
        self.features = self.layer.features.copy()

    def is_edited(self, edits: Edits) -> bool:
        """Whether the user has painted, moved or renamed it, or changed its table."""
        is_same = self.state == (self.layer.name, edits.version(self.layer))
        return not (is_same and self.layer.features.equals(self.features))

    def set_features(self, table: pd.DataFrame, edits: Edits) -> None:
        """Change the table, unless the layer is the user's."""
        if not self.is_edited(edits):
            self.layer.features = table
            self.remember(edits)

    def table(self) -> pd.DataFrame:
        """The table for the layer as it is now, with any columns that the user has added."""
        subject, table = self.subject, self.layer.features.drop(columns=_INDEX, errors="ignore")
        axis, data = subject.channel_axis, np.asarray(self.layer.data)
        if isinstance(self.layer, Labels):
            labels = data if axis is None else data.squeeze(axis)
            measured = measure_labels(labels, subject.frames, subject.pixel_size)
            added = table.drop(columns=measured.columns.drop("label"), errors="ignore")
            return measured.merge(added, "left", "label") if "label" in added else measured
        points = data if axis is None else np.delete(data, axis, 1)
        # napari gives a new point the features of another, and a moved one keeps its own.
        is_moved = ~np.isclose(points, positions(table, subject.frames), atol=1e-3).all(axis=1)
        if is_moved.any():
            table.loc[is_moved, table.filter(regex="^(height|signal_|intensity_)").columns] = np.nan
            for along, name in position_columns(subject.frames.layout).items():
                table[name] = points[:, along]
        return with_micrometres(table, subject.pixel_size)


def put(viewer: ViewerModel, subject: Subject, found: Found, name: str, old: Shown | None) -> Shown:
    """Fill an earlier layer again, or add a new one."""
    if found.labels is not None:
        data = subject.as_layer_labels(found.labels)
        features = found.table.assign(**{_INDEX: found.table["label"]})
    else:
        data, features = (
            subject.as_layer_points(positions(found.table, subject.frames)),
            found.table,
        )
    place, ndim = subject.place, len(subject.place["scale"])
    with marks.changing(viewer):
        if old and old.layer.ndim != ndim:
            viewer.layers.remove(old.layer)
        elif old:
            layer = old.layer
            layer.data, layer.features = data, features
            for option, value in place.items():
                current = getattr(layer, option)
                if not np.array_equal(getattr(current, "affine_matrix", current), value):
                    setattr(layer, option, value)
        if not old or old.layer.ndim != ndim:
            if found.labels is not None:
                layer = Labels(data, name=name, features=features, opacity=1, **place)
                layer.contour = 2
            else:
                look = {"face_color": "transparent", "border_color": "yellow", "border_width": 0.1}
                layer = Points(data, ndim=ndim, name=name, features=features, **look, **place)
            viewer.layers.append(layer)
        if isinstance(layer, Points):
            layer.size = layer.current_size = subject.frames.spot_width
    return Shown(layer, subject, found)


def labels_under(viewer: ViewerModel, spots: Shown, labels: Labels) -> Any:
    """The label that each spot lies in, or 0, wherever the two layers lie."""
    points, found = spots.layer, np.zeros(len(spots.layer.data), int)
    origin, *ends = (
        to_pixels(viewer, labels, to_viewer(viewer, points, pixel))
        for pixel in np.eye(points.ndim + 1, points.ndim, -1)
    )
    at = np.rint(origin + points.data @ (np.array(ends) - origin)).astype(int)
    data = labels.data[0] if labels.multiscale else labels.data
    if spots.subject.channel_axis is not None:  # labels of one channel hold for all
        axis = spots.subject.channel_axis + labels.ndim - points.ndim
        if axis >= 0 and data.shape[axis] == 1:
            at[:, axis] = 0
    is_inside = ((at >= 0) & (at < data.shape)).all(axis=1)
    if is_inside.any():
        index = tuple(at[is_inside].T)
        found[is_inside] = load(getattr(data, "vindex", data)[index])
    return found
