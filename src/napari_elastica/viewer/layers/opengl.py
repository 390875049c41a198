"""Keep the removal of layers from crashing napari.

When a layer goes, napari 0.9 has vispy delete its buffers in whichever OpenGL context is current.
Once Qt has repainted anything, which a removal itself can bring about, that is not the canvas's
own. The commands then delete Qt's objects of the same numbers, and a later draw crashes.
"""

import weakref
from contextlib import suppress
from typing import Any

from napari.components import ViewerModel


def guard_context(viewer: ViewerModel) -> None:
    """From now on, this viewer's OpenGL commands run in its own context, whoever sends them."""
    with suppress(AttributeError):  # there is no window
        canvas = viewer.window._qt_viewer.canvas._scene_canvas
        if "flush_commands" not in vars(canvas.context):
            _guard(canvas.context, weakref.ref(canvas.native))


def _guard(context: Any, reference: weakref.ref[Any]) -> None:
    from qtpy.QtGui import QOpenGLContext  # a script with no window needs no Qt

    flush = context.flush_commands

    def flush_in_own_context(event: object = None) -> None:
        with suppress(RuntimeError):  # the window was closed
            widget = reference()
            # Making it current again would also unbind a framebuffer that is being drawn to.
            if widget is not None and QOpenGLContext.currentContext() is not widget.context():
                widget.makeCurrent()
        flush(event)

    context.flush_commands = flush_in_own_context
