"""What all sections of the widget work with."""

from collections.abc import Callable
from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtCore import QObject

from napari_elastica.files.formats import one_line
from napari_elastica.job.settings import Settings
from napari_elastica.parameters import SHARED
from napari_elastica.result import OUTPUTS
from napari_elastica.viewer.decomposition.mix_mask import with_mix_mask
from napari_elastica.viewer.decomposition.planner import Planner
from napari_elastica.viewer.decomposition.source import Source
from napari_elastica.viewer.layers import marks
from napari_elastica.viewer.notices import show_error
from napari_elastica.viewer.panels.run import RunPanel
from napari_elastica.viewer.panels.settings import SettingsPanels
from napari_elastica.viewer.panels.source import SourcePanel
from napari_elastica.viewer.window.edits import Edits
from napari_elastica.viewer.window.events import Follower
from napari_elastica.viewer.wording import in_labels
from napari_elastica.viewer.workers.jobs import Runner
from napari_elastica.viewer.workers.reports import LastRun


class Context:
    """The viewer and its events, the panels of the first screen, the runner and the last runs."""

    work_changed = Signal()
    """A mix was begun or ended."""

    def __init__(self, viewer: ViewerModel, owner: QObject) -> None:
        self.viewer, self.owner = viewer, owner
        self.input, self.actions = SourcePanel(viewer), RunPanel()
        self.form = SettingsPanels(self.input.fields)
        # The sources must know of the shading before a preview is asked for.
        self.form.changed.connect(self._tell_sources, priority=1)
        self.form.wants_time.connect(self.input.use_time)
        self.planner, self.follower = Planner(), Follower(viewer, owner)
        self.runner, self.edits = Runner(viewer, self.planner), Edits()
        self.runs: dict[Layer, LastRun] = {}
        """By source layer, for as long as it has a result."""
        self.is_mixing = False

    @property
    def parts(self) -> list[str]:
        """What Run and Run folder make: the ticked parts, and the one under Show."""
        return sorted({*self.form.ticked, self.actions.last_part}, key=OUTPUTS.index)

    def settings(self, **more: Any) -> Settings:
        """What the widget shows now. With no output ticked, the part that is shown is made."""
        more = {"parts": self.form.ticked or (self.actions.last_part,), **more}
        return self.form.settings(volume=self.input.volume, time=self.input.time, **more)

    def leading(self) -> list[Source]:
        """The sources, beginning with the one that the automatic values are for."""
        return sorted(self.input.sources, key=lambda one: one is not self.input.source)

    def masked(self, source: Source) -> Source:
        """A source with the mask of the mix, as that is drawn now."""
        mask, version = self.input.mix_mask, self.edits.version
        state = None if mask is None else (version(mask), version(source.layer).place)
        return with_mix_mask(self.viewer, source, mask, state)

    def results(self, source: Layer) -> dict[str, Image]:
        """A source's result layers, by part."""
        return marks.own_layers(self.viewer, source, marks.RESULT)

    def on_click(self, button: Any, action: Callable[[], object]) -> None:
        """Have a button do something, and tell the user if that is refused."""
        button.clicked.connect(partial(self.attempt, action), max_args=0)

    def attempt(self, action: Callable[[], object]) -> None:
        """Do something for the user, and say why if it is refused."""
        try:
            action()
        except (OSError, TypeError, ValueError) as error:
            self.complain(error)

    def complain(self, error: Exception) -> None:
        """Tell the user of a failure."""
        cause = in_labels(one_line(error))
        self.actions.say(f"Failed: {cause}", self.input.layers)
        show_error(cause)

    def _tell_sources(self) -> None:
        self.input.follow_settings(self.form.shading.value == SHARED)
