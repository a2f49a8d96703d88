#!/usr/bin/env bash
# Simulates a city and fits the network model to it, through qgis_process and the built zip. Writes to the folder given.
set -euo pipefail

root=$(realpath "$(dirname "$0")/..")
mkdir -p "$1"
cd "$1"
qgis_process() { "$root/scripts/private_qgis.sh" profile "$@"; }

qgis_process install "$root"/dist/spatial_hedonic_plugin-*.zip
qgis_process run spatialhedonic:sampledata -- \
    SALES=sales.gpkg STATIONS=stations.gpkg LINES=lines.gpkg TRUTH=truth.json
qgis_process run spatialhedonic:networkmodel -- \
    INPUT=sales.gpkg TARGET=price PREDICTORS=age LOG_PREDICTORS=floor_area CATEGORIES=use \
    STATIONS=stations.gpkg STATION_ID=name STATION_SIZE=passengers NETWORKS=major \
    LINES=lines.gpkg SPEED_FIELD=speed_kmh \
    OUTPUT=fitted.gpkg STATION_EFFECTS=station_effects.gpkg SURFACES=surfaces.tif \
    COEFFICIENTS=coefficients.csv SUMMARY=summary.json REPORT=report.html
echo "Open $PWD/report.html"
