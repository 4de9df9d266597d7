#!/bin/sh
# Make a virtual environment in the folder $1 with Python 3.12 or later, and install the project in it.
set -eu
cd "$(dirname "$0")/.."

usable() { "$1" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1; }

find_python() {
    pyenv_root=${PYENV_ROOT:-$(pyenv root 2>/dev/null || echo "$HOME/.pyenv")}
    for candidate in python3.12 python3.13 python3.14 python3 python "$pyenv_root"/versions/3.*/bin/python \
        "$(uv python find --system '>=3.12' 2>/dev/null || true)"; do
        if usable "$candidate"; then echo "$candidate"; return; fi
    done
}

python=${PYTHON:-$(find_python)}
if ! usable "$python"; then
    echo "pymc-zoo needs Python 3.12 or later, with venv, and found none on PATH, in pyenv or in uv." >&2
    echo "Get one with 'uv python install 3.12', 'pyenv install 3.12' or from python.org, then run this again." >&2
    echo "To name one yourself: make PYTHON=/path/to/python demo" >&2
    exit 1
fi
echo "Making $1 with $("$python" --version)"
"$python" -m venv "$1"
"$1/bin/python" -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
