#!/bin/sh
# Run a command on a virtual screen where Xvfb exists. Qt's offscreen mode has no OpenGL.
set -eu
if command -v xvfb-run >/dev/null; then
    unset WAYLAND_DISPLAY
    QT_QPA_PLATFORM=xcb exec xvfb-run --auto-servernum --server-args="-screen 0 1600x1000x24" "$@"
fi
exec "$@"
