"""Runs one side of a benchmark in a process of its own, for its time and peak memory."""

from __future__ import annotations

import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Callable

import numpy as np
import pandas as pd

REPEATS = 3
HERE = Path(__file__).resolve().parent
PEERS = HERE.parent / "build" / "peers" / "bin" / "python"


class Unavailable(Exception):
    """The data or the peer is not on this machine."""


@dataclass(frozen=True)
class Run:
    seconds: float  # of the work alone, without start-up and reading; the best of the repeats
    megabytes: float  # the whole process's peak
    answer: dict[str, Any]


def timed(work: Callable[[], dict[str, Any]], repeats: int = REPEATS) -> dict[str, Any]:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return {**answer, "seconds": min(times)}


def run_python(case: Callable[..., dict[str, Any]], *arguments: object) -> Run:
    """`case` is a module's function that returns what `timed` gave it."""
    return _run([sys.executable, "-m", __name__, case.__module__, case.__name__, json.dumps(arguments)])


def run_r(package: str, script: str, table: pd.DataFrame, *arguments: object) -> Run:
    """Runs a script of the folder `r` on `table`."""
    check = ["Rscript", "-e", f"library({package}); library(jsonlite)"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        raise Unavailable(f"R with the packages {package} and jsonlite is not installed")
    return _run_on(table, "Rscript", HERE / "r" / script, arguments)


def run_peer(script: str, table: pd.DataFrame, *arguments: object) -> Run:
    """Runs a script of the folder `peers` on `table`, in the environment that `make bench` keeps for them."""
    if not PEERS.exists():
        raise Unavailable("run it through `make bench`, which installs the Python peers")
    return _run_on(table, str(PEERS), HERE / "peers" / script, arguments)


def _run_on(table: pd.DataFrame, program: str, script: Path, arguments: Sequence[object]) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder) / "table.csv", index=False)
        return _run([program, script.name, str(Path(folder) / "table.csv"), *map(str, arguments)], script.parent)


def _run(command: Sequence[str], folder: Path | None = None) -> Run:
    with tempfile.NamedTemporaryFile("r") as peak:
        output = subprocess.check_output(watched(command, peak.name), text=True, cwd=folder)
        answer = json.loads(output.splitlines()[-1])
        return Run(answer.pop("seconds"), float(peak.read()), answer)


def watched(command: Sequence[str], peak: str | Path) -> list[str]:
    """The command, made to leave its peak memory in the file `peak`."""
    return [sys.executable, "-I", "-S", str(HERE / "peak.py"), str(peak), *command]


def agree(what: str, ours: object, peers: object, tolerance: float) -> None:
    """Stops the run unless the two sides' numbers are equal, to a relative `tolerance`."""
    difference = float(np.abs(np.asarray(ours, dtype=float) / np.asarray(peers, dtype=float) - 1).max())
    print(f"  {what}: differ by up to {difference:.1e}", flush=True)
    if not difference <= tolerance:
        raise SystemExit(f"The answers disagree: {tolerance:g} is allowed.")


def show(task: str, ours: Run, peer_name: str = "", peer: Run | None = None) -> None:
    line = f"{task}: {ours.seconds:.2f} s, {ours.megabytes:,.0f} MB"
    if peer:
        line += f"; {peer_name}: {peer.seconds:.2f} s, {peer.megabytes:,.0f} MB"
        line += f"; {peer.seconds / ours.seconds:.1f} times as fast"
    print(line, flush=True)


if __name__ == "__main__":
    module, name, encoded = sys.argv[1:]
    print(json.dumps(getattr(import_module(module), name)(*json.loads(encoded))))
