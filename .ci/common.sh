# shellcheck shell=bash
# Sourced by the scripts beside it: enters the checkout and a virtual environment with the tools.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

unset PYTHONPATH # the tests must import what was built, not python/
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MPLBACKEND=Agg PIP_DISABLE_PIP_VERSION_CHECK=1

step() { printf '\n== %s\n' "$*"; }

# configure FOLDER [OPTION...] prepares a CMake build outside pip.
configure() {
  local packages
  packages=$(python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
  cmake -S . -B "$@" -G Ninja --log-level=WARNING -DPython_EXECUTABLE="$(command -v python)" \
    -DCMAKE_PREFIX_PATH="$packages;$(python -m pybind11 --cmakedir)"
}

step "environment"
[ -x build/ci/venv/bin/pip ] || "${PYTHON:-python3}" -m venv build/ci/venv
export PATH=$PWD/build/ci/venv/bin:$PATH
pip install --quiet -r .ci/requirements.txt
python .ci/dependencies.py > build/ci/dependencies.txt
pip install --quiet -r build/ci/dependencies.txt
