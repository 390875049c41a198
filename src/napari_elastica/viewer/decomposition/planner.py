"""Plan for a source without measuring the same image again at every turn of a control."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from weakref import ref

from napari_elastica.job.arrays import Pausing
from napari_elastica.job.sampling import Sample
from napari_elastica.job.settings import Settings
from napari_elastica.pipeline.plan import Plan
from napari_elastica.viewer.decomposition.source import Source

_MAX_LAYERS = 8


class Planner:
    """Keeps the samples of the last few layers. Any thread may call it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._known: OrderedDict[Hashable, tuple[ref[Source], list[Sample]]] = OrderedDict()

    def plan(
        self,
        source: Source,
        settings: Settings,
        fresh: bool = False,
        pause: Callable[[], object] = tuple,
    ) -> Plan:
        """With ``fresh`` the sample is read again, in case the pixels were changed in place."""
        with self._lock:
            # A bleaching curve is kept with its sample, but depends on frames that this lacks.
            samples = self._samples(source, fresh, may_reuse=not settings.bleach)
            data = Pausing(source.data, pause)
            known = source.is_channel, source.instrument
            return Plan.of(source.layout, settings, samples, data, *known)

    def _samples(self, source: Source, fresh: bool, may_reuse: bool) -> list[Sample]:
        seen, samples = self._known.pop(source.layer.unique_id, (None, []))
        if fresh or seen is None or seen() is not source:
            new = source.sample()
            is_comparable = may_reuse and len(new) == len(samples)
            if not is_comparable or not all(map(Sample.saw_the_same, new, samples)):
                samples = new
        self._known[source.layer.unique_id] = ref(source), samples
        if len(self._known) > _MAX_LAYERS:
            self._known.popitem(last=False)
        return samples
