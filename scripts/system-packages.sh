#!/bin/sh
# Install the missing Debian or Ubuntu packages of the groups named: qt, xvfb, venv.
set -eu
[ "$(uname)" = Linux ] || exit 0

wanted=""
for group in "$@"; do
    case $group in
    qt) wanted="$wanted libgl1 libegl1 libgl1-mesa-dri libglib2.0-0 libdbus-1-3 libfontconfig1
        fonts-dejavu-core libx11-xcb1 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4
        libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0
        libxcb-xinerama0" ;;
    xvfb) wanted="$wanted xvfb xauth" ;;
    venv) wanted="$wanted python3-venv" ;;
    *) echo "unknown group: $group" >&2; exit 2 ;;
    esac
done

if ! command -v apt-get >/dev/null; then
    echo "There is no apt-get. If the next step fails, install this system's equivalents of:" $wanted >&2
    exit 0
fi

missing=""
for package in $wanted; do
    # Newer releases add t64 to the names of some libraries.
    dpkg-query --show --showformat='${Status}\n' "$package" "${package}t64" 2>/dev/null |
        grep -q "ok installed" || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

echo "Installing system packages:$missing"
[ "$(id -u)" = 0 ] && as_root="" || as_root=sudo
$as_root apt-get update -qq
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing
