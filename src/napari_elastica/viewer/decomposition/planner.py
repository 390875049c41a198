"""Plan for a source without measuring the same image again at every turn of a control."""

import threading

from napari_elastica.job.plan import Plan, Settings
from napari_elastica.job.sampling import Sample, survey_channels
from napari_elastica.viewer.decomposition.source import Source


class Planner:
    """Keeps the surveys of the last source. Any thread may call it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._source: Source | None = None
        self._surveys: list[Sample] = []

    def plan(self, source: Source, settings: Settings, fresh: bool = False) -> Plan:
        """With ``fresh`` the sample is read again, in case the pixels were changed in place."""
        with self._lock:
            if fresh or source is not self._source:
                surveys = survey_channels(source.data, source.layout)
                known = len(surveys) == len(self._surveys)
                if not (known and all(map(Sample.saw_the_same, surveys, self._surveys))):
                    self._surveys = surveys
                self._source = source
            return Plan.of(source.layout, settings, self._surveys)
