"""Notice when a docked widget's life ends."""

import weakref
from collections.abc import Callable

from qtpy.QtCore import QEvent, QObject

# Qt calls these while the garbage collector takes a widget apart. If they were garbage themselves,
# they could be emptied before that, and calling an emptied function crashes Python.
_slots: set[Callable[[], None]] = set()


class EndOfLife(QObject):
    """Calls a method once, when the widget is destroyed or is taken out of its dock.

    Closing a dock only takes the widget out. The method's owner is held weakly, so nothing is
    called on an owner that is being collected.
    """

    def __init__(self, widget: QObject, method: Callable[[], None]) -> None:
        super().__init__(widget)  # type: ignore[arg-type, unused-ignore]
        pending = [weakref.WeakMethod(method)]

        def end() -> None:
            if pending and (alive := pending.pop()()):
                alive()

        def destroyed() -> None:
            end()
            _slots.discard(destroyed)

        self._end = end
        _slots.add(destroyed)
        widget.destroyed.connect(destroyed)
        widget.installEventFilter(self)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        """Watch for the loss of the parent."""
        is_moved = event is not None and event.type() == QEvent.Type.ParentChange
        if is_moved and watched is not None and watched.parent() is None:
            self._end()
        return False
