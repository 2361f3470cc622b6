# Sourced by the other commands: puts the committed tree in source/ of a temporary directory, and goes there.
set -euo pipefail

PYTHON=${PYTHON:-python3}
repo=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git -C "$repo" archive --prefix=source/ HEAD | tar -x -C "$work"
cd "$work"

step() { printf '\n== %s\n' "$*"; }

# need COMMAND DEBIAN_PACKAGES
need() { command -v "$1" >/dev/null || { echo "$0 needs $1 (on Debian: apt-get install $2)" >&2; exit 1; }; }

# Makes env/ anew from an interpreter, by default $PYTHON.
new_environment() {
    "${1:-$PYTHON}" -m venv --clear env
    pip_install "pip>=25.1"
}

pip_install() { env/bin/python -m pip install --quiet --no-compile --disable-pip-version-check "$@"; }

# Builds source/ and installs it with every extra and the test dependencies.
install_for_tests() {
    rm -rf source/build
    pip_install "./source[all]" --group source/pyproject.toml:test "$@"
}
