# shellcheck shell=bash
# Sourced by run and test: Qt's system libraries, the virtual environment and a display.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# PyQt5 needs an older napari, and so an environment of its own.
if [ "${QT_API:-}" = pyqt5 ]; then venv="$root/.venv-pyqt5"; else venv="$root/.venv" QT_API=pyqt6; fi
export QT_API

# PyQt5 has no wheel for Linux on ARM.
bindings=(pyqt6 pyqt5)
if [ "$(uname -sm)" = "Linux aarch64" ]; then bindings=(pyqt6); fi

has_display() {
    [ "$(uname -s)" != Linux ] || [ -n "${DISPLAY:-}${WAYLAND_DISPLAY:-}" ]
}

ensure_system_packages() {
    [ "$(uname -s)" = Linux ] || return 0
    if ! command -v dpkg-query >/dev/null; then
        echo "Not Debian or Ubuntu: if Qt fails to start, install OpenGL, the xcb libraries and Xvfb." >&2
        return 0
    fi
    local package missing=() wanted=(
        libgl1 libegl1 libgl1-mesa-dri libglx-mesa0 libopengl0 libglib2.0-0 libdbus-1-3 libfontconfig1
        fonts-dejavu-core libx11-xcb1 libxkbcommon-x11-0 libxcb-glx0 libxcb-icccm4 libxcb-image0
        libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-xfixes0 libxcb-xinerama0
        libxcb-cursor0 libxcb-util1
    )
    wanted+=("$@")
    has_display || wanted+=(xvfb xauth)
    python3 -c 'import ensurepip' 2>/dev/null || wanted+=(python3-venv)
    for package in "${wanted[@]}"; do
        # Newer releases add t64 to some names.
        [[ $(dpkg-query -W -f '${db:Status-Abbrev}' "$package" "${package}t64" 2>/dev/null) == *ii* ]] ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    if [ "$(id -u)" != 0 ]; then
        echo "Qt needs some system libraries. Run this, then try again:" >&2
        echo "  sudo apt-get update && sudo apt-get install -y ${missing[*]}" >&2
        exit 1
    fi
    echo "Installing ${missing[*]}" >&2
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

find_python() {
    local candidate
    for candidate in ${PYTHON:-} python3 python3.14 python3.13 python3.12 python3.11; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "Python 3.11 or later is needed. Install it, or name it in PYTHON." >&2
    return 1
}

ensure_environment() {
    local extras=$1 python made_from stamp constraints="$root/constraints.txt"
    # What an install records: the dependencies, the entry points, the version and the checkout's place.
    made_from=$({ cat "$root/pyproject.toml" "$constraints"; grep __version__ "$root/napari_pvdamp/__init__.py"; echo "$root"; } |
        cksum | cut -d' ' -f1)
    stamp="$venv/installed-$made_from-$extras"
    [ ! -e "$stamp" ] || return 0
    [ ! -d "$venv" ] || find "$venv" -maxdepth 1 -name 'installed-*' ! -name "installed-$made_from-*" -delete
    python=$(find_python)
    echo "Setting up ${venv##*/}, once. This takes a few minutes." >&2
    "$python" -m venv "$venv"
    if [ "$QT_API" = pyqt5 ]; then
        sed 's/^napari==.*/napari==0.9.2/' "$constraints" >"$venv/constraints.txt"
        constraints="$venv/constraints.txt"
    fi
    (cd "$root" && "$venv/bin/python" -m pip install --quiet --no-compile --constraint "$constraints" --editable ".[$extras]")
    echo "Compiling, so that the first run need not." >&2
    # Unlike pip, this uses every core. A dependency's file that does not compile is one that is not imported.
    "$venv/bin/python" -m compileall -qq -j 0 -x '/tests?/' "$venv/lib" "$root/napari_pvdamp" || true
    "$venv/bin/python" -m napari_pvdamp.pipeline.warm_up
    touch "$stamp"
}

on_display() {
    if has_display; then
        "$@"
    else
        # Outside a desktop there is no runtime folder, and Qt warns of that.
        [ -n "${XDG_RUNTIME_DIR:-}" ] || { mkdir -p -m 700 "$venv/runtime" && export XDG_RUNTIME_DIR=$venv/runtime; }
        xvfb-run --auto-servernum --server-args="-screen 0 1440x900x24" "$@"
    fi
}
