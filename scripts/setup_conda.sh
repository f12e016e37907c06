#!/usr/bin/env bash
# Build .conda from conda-forge's DOLFINx, or bring it up to date. CONDA=/path chooses the tool.
set -euo pipefail
cd "$(dirname "$0")/.."

state="$PWD $(cat environment.yml pyproject.toml scripts/setup_conda.sh | cksum)"
[[ -e .conda/installed && $(<.conda/installed) == "$state" ]] && exit

tool=${CONDA:-$(type -P micromamba mamba conda | head -n 1 || true)}
if [[ -z $tool ]]; then
    echo "This needs micromamba, mamba or conda, and none is on the path." >&2
    echo "Install one, for example with Miniforge, and run make again." >&2
    exit 1
fi
echo "Installing fsi-forms and conda-forge's DOLFINx into .conda (4 GB, a few minutes)"
rm -rf .conda
"$tool" env create --yes --quiet --prefix "$PWD/.conda" --file environment.yml
# With their dependencies, these would bring another DOLFINx or an older one.
.conda/bin/python -m pip install --quiet --disable-pip-version-check --no-deps \
    --editable . io4dolfinx==1.5.0 fenicsx-compat==0.4.0 'adios4dolfinx==0.11.*'
echo "$state" >.conda/installed
