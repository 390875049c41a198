"""Keep the removal of layers from crashing napari.

When a layer goes, napari 0.9 deletes its buffers in whichever OpenGL context is current. Once Qt
has repainted the window, that is not the canvas's, and a later draw can crash the process.
Deleting results and running again is just what brings this about.
"""

import weakref
from contextlib import suppress

from napari.components import ViewerModel

_guarded: weakref.WeakSet[ViewerModel] = weakref.WeakSet()


def guard_removals(viewer: ViewerModel) -> None:
    """From now on, make the canvas's context current before napari handles a removal."""
    if viewer in _guarded:
        return
    _guarded.add(viewer)
    reference = weakref.ref(viewer)

    def make_current() -> None:
        with suppress(AttributeError, RuntimeError):  # there is no window, or no longer one
            reference().window._qt_viewer.canvas.native.makeCurrent()  # type: ignore[union-attr]

    viewer.layers.events.removed.connect(make_current, position="first")
