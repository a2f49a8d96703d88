"""A million points through qgis_process, beside a tenth of them and beside QGIS's own copy of the layer.

BENCH_ROWS sets the larger size, and BENCH_TOOLS (such as "esf,predict") the tools.
"""

from __future__ import annotations

import json
import math
import os

from .city import HEDONIC, SEVEN_VARYING, VARYING, railways, sales_layer
from .process import Qgis, Timing, private_qgis

TOOLS = "networkmodel,esf,spatialregression,predict"
MAX_MEGABYTES = 4096
MAX_GROWTH = 13
MAX_COPIES = 3
MAX_WAIT = 2


def main() -> None:
    rows = int(os.environ.get("BENCH_ROWS", 1_000_000))
    tools = os.environ.get("BENCH_TOOLS", TOOLS).split(",")
    with private_qgis() as qgis:
        stations = railways(qgis)
        settings = {"networkmodel": {**HEDONIC, **stations}, "esf": SEVEN_VARYING, "spatialregression": HEDONIC}
        copy = _copy(qgis, rows)
        print(f"QGIS copies the {rows:,} points in {copy:.1f} s, beyond its start.", flush=True)
        for tool in tools:
            small, large = (_run(qgis, tool, count, settings) for count in (rows // 10, rows))
            _judge(small, large, copy, math.inf if tool == "spatialregression" else MAX_GROWTH)


def _copy(qgis: Qgis, rows: int) -> float:
    layers = ["stations.gpkg"] * 3 + [sales_layer(rows)]
    *starts, whole = (qgis.run("native:savefeatures", INPUT=layer, OUTPUT="copy.gpkg").seconds for layer in layers)
    return whole - min(starts)


def _run(qgis: Qgis, tool: str, rows: int, settings: dict[str, dict[str, str]]) -> Timing:
    layers = {"INPUT": sales_layer(rows), "OUTPUT": "output.gpkg"}
    if tool == "predict":
        # One model for both sizes: the network model of the most rows that was fitted, or else of a few.
        model = qgis.folder / "networkmodel.shmodel"
        if not model.exists():
            qgis.run("networkmodel", **settings["networkmodel"], INPUT="few.gpkg", OUTPUT="o.gpkg", MODEL_FILE=model)
        timing = qgis.run(tool, **layers, MODEL_FILE=model)
    else:
        files = {"REPORT": "report.html", "SUMMARY": "summary.json", "MODEL_FILE": f"{tool}.shmodel"}
        timing = qgis.run(tool, **layers, **settings[tool], **files)
    if tool == "esf":
        _check_varying(json.loads((qgis.folder / "summary.json").read_text(encoding="utf-8"))["fits"])
    print(f"{tool}, {rows:,} points: {timing}", flush=True)
    return timing


def _check_varying(fits: list[dict]) -> None:
    coefficients = next(fit for fit in fits if fit["chosen"])["coefficients"]
    constant = [name for name in VARYING if not coefficients[name].get("sd")]
    if constant:
        raise SystemExit(f"The model does not let {', '.join(constant)} vary, so it is not the one to be timed.")


def _judge(small: Timing, large: Timing, copy: float, most_growth: float) -> None:
    """Growth leaves out the start, which would flatter it. That of sparse factorisations has no target."""
    growth = (large.seconds - large.steps["start"]) / (small.seconds - small.steps["start"])
    fit = large.steps["fit"] / small.steps["fit"]
    read = large.steps["read"] / copy
    write = large.steps["write"] / copy
    wait, where = large.longest_wait
    lines = [
        (f"peak memory {large.megabytes:,.0f} MB", large.megabytes, MAX_MEGABYTES),
        (f"ten times the rows take {growth:.1f} times as long, exponent {math.log10(growth):.2f}", growth, most_growth),
        (f"the fit alone {fit:.1f} times, exponent {math.log10(fit):.2f}", fit, most_growth),
        (f"reading {read:.1f} and writing {write:.1f} times QGIS's copy", read + write, MAX_COPIES),
        (f"cancelling waits up to {wait:.1f} s, {where}", wait, MAX_WAIT),
    ]
    for text, value, most in lines:
        verdict = f" (at most {most:,}: {'met' if value <= most else 'missed'})" if most < math.inf else ""
        print(f"  {text}{verdict}", flush=True)
