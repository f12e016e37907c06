#!/usr/bin/env bash
# Build .venv, or bring it up to date. PYTHON=/path/to/python chooses the interpreter.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() {
    printf '%s\n' "$@" >&2
    exit 1
}

is_recent() {
    # No wheels of DOLFINx exist for free-threaded builds or other interpreters.
    "$1" -c 'import sys, sysconfig
sys.exit(sys.version_info < (3, 12) or sys.implementation.name != "cpython"
         or bool(sysconfig.get_config_var("Py_GIL_DISABLED")))' 2>/dev/null
}

candidates() {
    # The tested versions come first. pyenv's shims fail for a version that is not selected.
    local version pyenv=${PYENV_ROOT:-$(pyenv root 2>/dev/null || echo ~/.pyenv)}
    local uv=${UV_PYTHON_INSTALL_DIR:-~/.local/share/uv/python}
    for version in 3.13 3.12 3.14 3; do
        type -aP "python$version" || true
        printf '%s\n' "$pyenv/versions/$version".*/bin/python "$uv/cpython-$version".*/bin/python3
    done
}

find_python() {
    # Prefer one that lacks no package, such as a pyenv build over a bare system one.
    local python fallback=
    while IFS= read -r python; do
        if [[ $python != "$PWD/.venv/"* ]] && is_recent "$python"; then
            fallback=${fallback:-$python}
            if "$python" scripts/check_system.py 2>/dev/null; then
                fallback=$python
                break
            fi
        fi
    done < <(candidates)
    echo "$fallback"
}

bash scripts/has_wheel.sh ||
    fail "PyPI has DOLFINx only for Linux on x86-64 with glibc 2.34 or later." \
        "Run make conda instead: see docs/guide/install.md."

if is_recent .venv/bin/python; then
    .venv/bin/python scripts/check_system.py
elif [[ -d .venv/bin ]]; then
    fail ".venv has no working Python 3.12 or later. Remove it, and run make again."
else
    python=${PYTHON:-$(find_python)}
    is_recent "$python" ||
        fail "Python 3.12 or later was not found${PYTHON:+ at $PYTHON}. Install one, for example with" \
            "  pyenv install 3.13    or    sudo apt-get install python3.12-venv python3.12-dev" \
            "or name it: make PYTHON=/path/to/python3.13"
    "$python" scripts/check_system.py
    echo "Creating .venv with $("$python" -V) ($python)"
    "$python" -m venv .venv
fi

state="$PWD $(cat pyproject.toml scripts/setup.sh | cksum)"
if [[ -e .venv/installed && $(<.venv/installed) != "$PWD "* ]]; then
    fail ".venv was built in another folder, and its scripts point there. Remove it, and run make again."
fi
if [[ ! -e .venv/installed || $(<.venv/installed) != "$state" ]]; then
    echo "Installing fsi-forms and its dependencies into .venv (a few minutes the first time)"
    [[ -e .venv/bin/pip ]] || .venv/bin/python -m ensurepip --default-pip >/dev/null
    pip=(.venv/bin/python -m pip install --quiet --disable-pip-version-check)
    "${pip[@]}" --editable '.[dev,docs]'
    # These ask for a distribution named fenics-dolfinx, which PyPI does not have.
    "${pip[@]}" --no-deps io4dolfinx==1.5.0 fenicsx-compat==0.4.0
    echo "$state" >.venv/installed
fi
