"""A user at the widget, for the tests that press its controls."""

from npe2 import PluginManager
from qtpy.QtCore import Qt

from napari_elastica.job.settings import Settings
from tests.helpers import ENDLESS


class Session:
    """A user at the window."""

    def __init__(self, viewer, widget, qtbot):
        self.viewer, self.widget, self.qtbot = viewer, widget, qtbot
        PluginManager.instance().discover()  # only a window does this by itself
        widget.form.shading.value = "additive"  # as in the calls that the tests compare with

    def click(self, button):
        for section in self.widget.sections.values():
            if section.isAncestorOf(button.native):
                section.expand(animate=False)
        assert button.enabled
        assert button.native.isVisible()
        button.native.click()

    def type(self, name, text):
        box = self.widget.form.fields[name].text.native
        box.clear()
        self.qtbot.keyClicks(box, text)
        self.qtbot.keyClick(box, Qt.Key.Key_Return)

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=60_000)

    def settle(self):
        self.until(lambda: self.widget.is_quiet)

    def run(self):
        self.click(self.widget.actions.run)
        self.settle()

    def start_endless_run(self):
        self.widget.form.load(Settings(ENDLESS))
        self.click(self.widget.actions.run)
        self.until(lambda: len(self.viewer.layers) > 4)
        self.widget.form.load(Settings())

    def pick(self, task):
        self.widget.form.task.value = task
        self.settle()

    def press(self, text):
        """Press the button of a message."""
        self.click(self.widget.messages.buttons[text])
        self.settle()

    @property
    def said(self):
        return self.widget.messages.text

    @property
    def status(self):
        return self.widget.actions.status.value

    @property
    def names(self):
        return [layer.name for layer in self.viewer.layers]

    @property
    def seen(self):
        return [layer.name for layer in self.viewer.layers if layer.visible]

    def canvas(self):
        return self.viewer.screenshot(flash=False)[..., :3].astype(int)
