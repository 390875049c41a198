"""Show a run's parts as they form, in a way that can be taken back."""

from typing import Any

from napari.components import ViewerModel
from napari.layers import Image

from napari_elastica.viewer.decomposition.solved import Solved
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.layers import marks, results
from napari_elastica.viewer.layers.geometry import geometry


class Forming:
    """The parts so far go into the layers that will hold the result.

    Those are new ones or, if the run replaces a result, that result's own.
    """

    def __init__(self, viewer: ViewerModel, source: Source, keep: bool) -> None:
        self._viewer, self._source, self._keep = viewer, source, keep
        self._before: dict[Image, tuple[Any, tuple[float, float]]] = {}

    def show(self, solved: Solved) -> None:
        """Show these parts."""
        viewer, source = self._viewer, self._source
        old = {} if self._keep else marks.own_layers(viewer, source.layer, marks.RESULT)
        if not old:
            results.show_parts(viewer, source, solved, marks.FORMING)
        place = geometry(source, solved.index)["translate"]
        for part, layer in old.items():
            data = solved.arrays.get(part)
            fits = data is not None and not layer.multiscale and data.shape == layer.data.shape
            if fits and (layer.translate == place).all():
                self._before.setdefault(layer, (layer.data, tuple(layer.contrast_limits)))
                results.refill(layer, data, solved.limits[part])

    def finish(self, solved: Solved) -> None:
        """Show the result for good."""
        results.show_result(self._viewer, self._source, solved, replace=not self._keep)
        self._before.clear()

    def take_back(self) -> None:
        """Leave the viewer as the run found it, unless the run has finished."""
        marks.remove_layers(self._viewer, self._source.layer, marks.FORMING)
        while self._before:
            layer, (data, limits) = self._before.popitem()
            results.refill(layer, data, limits)
