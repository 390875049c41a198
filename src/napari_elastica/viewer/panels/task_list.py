"""The drop-down list of tasks, under a heading for micrographs and one for photos."""

from itertools import groupby

from napari_elastica.tasks import ANY_IMAGE, AUTOMATIC, TASKS
from napari_elastica.viewer.panels.pieces import combo, explain, set_choices

_BY_HAND = "set by hand"


class TaskList:
    """Its values are the tasks' titles."""

    def __init__(self) -> None:
        self.box = combo([], "What you want to get. This sets everything else anew.")
        self.box.native.setMaxVisibleItems(24)
        # Scrolling the dock must not pick another task.
        self.box.native.wheelEvent = lambda event: event.ignore()

    @property
    def picked(self) -> str | None:
        """The name of the task that is selected."""
        return next((name for name, task in TASKS.items() if task.title == self.box.value), None)

    def show(self, name: str | None) -> None:
        """Select a task without a signal. None adds an entry for settings that are no task's."""
        entries, headings = list[str](), list[int]()
        for group, tasks in groupby(TASKS.values(), lambda task: task.group):
            if group != ANY_IMAGE:
                headings.append(len(entries))
                entries.append(group)
            entries += [task.title for task in tasks]
        entries += [] if name else [_BY_HAND]
        selected = TASKS[name].title if name else _BY_HAND
        set_choices(self.box, [(entry, entry) for entry in entries], selected)
        explain(self.box, {task.title: task.outcome for task in TASKS.values()})
        for item in map(self.box.native.model().item, headings):
            font = item.font()
            font.setBold(True)
            item.setFont(font)
            item.setEnabled(False)

    def show_guess(self, doing: str) -> None:
        """Say what the automatic task does with the shown layer."""
        self.box.native.setItemText(0, f"{TASKS[AUTOMATIC].title}: {doing}")
