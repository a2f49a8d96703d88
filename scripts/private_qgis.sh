#!/usr/bin/env bash
# Runs qgis_process in a private profile, leaving the user's own untouched.
#   private_qgis.sh PROFILE install ZIP
#   private_qgis.sh PROFILE ARGUMENTS...
set -euo pipefail

mkdir -p "$1"
QGIS_CUSTOM_CONFIG_PATH=$(realpath "$1")
shift
export QGIS_CUSTOM_CONFIG_PATH QT_QPA_PLATFORM=offscreen
if [ -z "${XDG_RUNTIME_DIR:-}" ]; then
    export XDG_RUNTIME_DIR=$QGIS_CUSTOM_CONFIG_PATH/runtime
    install -d -m 700 "$XDG_RUNTIME_DIR"
fi
# QGIS's own start-up warns of its own use of PyQt.
export PYTHONWARNINGS=${PYTHONWARNINGS:-ignore:setapi}
# Debian 12's wrapper script passes an option that its own program refuses.
program=$(command -v qgis_process.bin || command -v qgis_process)
# QGIS finds its Python library through the first python3 on PATH.
PATH=$(dirname "$program"):$PATH

if [ "$1" != install ]; then
    exec "$program" "$@"
fi
plugins=$QGIS_CUSTOM_CONFIG_PATH/profiles/default/python/plugins
rm -rf "$plugins/spatial_hedonic_plugin"
mkdir -p "$plugins"
python3 -m zipfile -e "$2" "$plugins"
# Enabling twice is an error.
grep -qs '^spatial_hedonic_plugin=true' "$QGIS_CUSTOM_CONFIG_PATH"/profiles/default/*/*.ini ||
    "$program" plugins enable spatial_hedonic_plugin >/dev/null
