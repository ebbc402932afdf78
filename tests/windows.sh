#!/usr/bin/env bash
# Run tests with Windows Python under Wine. Needs wine, wine64 and micromamba on the PATH.
# The arguments go to pytest. GAPFILL_WINE names the folder that keeps the installation.
set -euo pipefail
cd "$(dirname "$0")/.."

home=$(realpath -m "${GAPFILL_WINE:-.wine}")
python=$home/python
export WINEPREFIX=$home/prefix WINEDEBUG=-all
# numpy needs the real C runtime, and a crash must not wait in the debugger.
export WINEDLLOVERRIDES='ucrtbase=n,b;winedbg.exe=d;mscoree,mshtml=d'
export WINEPATH="Z:${python//\//\\}\\Library\\bin"
unset PYTHONPATH PYTHONDONTWRITEBYTECODE CI

if [ ! -d "$python/conda-meta" ]; then
  micromamba create --yes --prefix "$python" --platform win-64 --channel conda-forge python=3.12
  rm "$python/DLLs/_wmi.pyd" # it calls a function that Wine 8 lacks
fi
if [ ! -d "$WINEPREFIX" ]; then
  wineboot --init
  wine winecfg -v win10
fi

needed=$("${PYTHON:-python3}" -c '
import tomllib
print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], "colorama hypothesis pip pytest")')
if [ "$needed" != "$(cat "$home/installed" 2>/dev/null)" ]; then
  # shellcheck disable=SC2086
  "${PYTHON:-python3}" -m pip install --quiet --upgrade --no-compile --target "$python/Lib/site-packages" \
    --platform win_amd64 --python-version 3.12 --only-binary=:all: $needed
  echo "$needed" >"$home/installed"
fi

# Installed as a user would, so that the tests run gapfill.exe.
rm -rf "$home/wheel"
"${PYTHON:-python3}" -m pip wheel --quiet --no-deps --wheel-dir "$home/wheel" .
wine "$python/python.exe" -m pip install --quiet --no-index --no-deps --force-reinstall \
  --no-warn-script-location "Z:$(echo "$home"/wheel/*.whl)" </dev/null 2>&1 | cat
wine "$python/python.exe" -P -m pytest -q -p no:cacheprovider "$@" </dev/null 2>&1 | cat
