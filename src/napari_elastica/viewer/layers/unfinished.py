"""Show a run's parts as they form, in a way that can be taken back."""

from collections.abc import Sequence
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image

from napari_elastica.display import Contrast
from napari_elastica.viewer.decomposition.solved import Solved
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.layers import look, marks, results, visibility
from napari_elastica.viewer.layers.geometry import geometry


class Forming:
    """The parts so far go into the layers that will hold the result.

    Those are new ones or, if the run replaces a result, that result's own.
    """

    def __init__(
        self, viewer: ViewerModel, sources: Sequence[Source], keep: bool, part: str
    ) -> None:
        self._viewer, self._keep, self._part = viewer, keep, part
        self.sources = [source.layer for source in sources]
        self._before: dict[Image, tuple[Any, Contrast]] = {}
        self._covered: list[Image] = []
        self.begun: set[Source] = set()

    def show(self, source: Source, solved: Solved) -> None:
        """Show these parts. A preview that the user has turned on meanwhile stays in front."""
        viewer, is_first = self._viewer, source not in self.begun
        self.begun.add(source)
        old = {} if self._keep else marks.own_layers(viewer, source.layer, marks.RESULT)
        if not old:
            layers = results.put_parts(viewer, source, solved, marks.FORMING)
            if is_first and not marks.made_from(viewer, source.layer, marks.PREVIEW):
                made = marks.made_from(viewer, source.layer)
                self._covered += [layer for layer in made if layer.visible]
                shown = layers.get(self._part) or layers.get("reconstructed")
                visibility.show_only(viewer, source.layer, shown or next(iter(layers.values())))
                visibility.uncover(viewer, self.sources, marks.FORMING)
        place = geometry(source, solved.index)["translate"]
        for part, layer in old.items():
            data = solved.arrays.get(part)
            fits = data is not None and not layer.multiscale and data.shape == layer.data.shape
            if fits and (layer.translate == place).all():
                self._before.setdefault(layer, (layer.data, look.contrast_of(layer)))
                contrast = look.contrast_for(viewer, source.layer, part, solved.contrast[part])
                results.refill(layer, data, contrast)

    def finish(self, done: Sequence[tuple[Source, Solved]]) -> None:
        """Put the results into their layers for good."""
        for source, solved in done:
            if not self._keep:
                results.make_room(self._viewer, source, solved.index)
            for layer in results.put_result(self._viewer, source, solved, not self._keep).values():
                self._before.pop(layer, None)
        self._covered.clear()

    def take_back(self) -> None:
        """Leave all as the run found it, but for the layers that hold a finished result."""
        for source in self.sources:
            results.remove_layers(self._viewer, source, marks.FORMING)
        while self._before:
            layer, (data, contrast) = self._before.popitem()
            results.refill(layer, data, contrast)
        while self._covered:
            visibility.set_visible(self._covered.pop(), True)
