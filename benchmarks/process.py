"""Runs the packaged plugin in qgis_process, and times each step from the outside by the text that announces it."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .measure import HERE, watched

SCRIPTS = HERE.parent / "scripts"
STEPS = {
    "Reading the input": "read",
    "Reading the model": "model",
    "Fitting": "fit",
    "Predicting": "fit",
    "Writing the model file": "model",
    "Writing the surfaces": "rasters",
    "Writing the report": "report",
    "Writing the layer": "write",
    "Writing the layers": "write",
    "Putting the outputs in place": "write",
    "Results": "start",  # closing QGIS counts with starting it
}


@dataclass(frozen=True)
class Timing:
    steps: Mapping[str, float]  # seconds
    megabytes: float  # the whole process's peak
    longest_wait: tuple[
        float, str
    ]  # the longest stretch without a check for cancellation, and where it began and ended

    @property
    def seconds(self) -> float:
        return sum(self.steps.values())

    def __str__(self) -> str:
        order = dict.fromkeys(["start", "read", "fit", "model", "rasters", "report", "write"])
        split = ", ".join(f"{name} {self.steps[name]:.1f}" for name in order if name in self.steps)
        return f"{self.seconds:.1f} s ({split}), {self.megabytes:,.0f} MB"


class Qgis:
    """A private profile with the plugin, in a folder that also takes the outputs."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.command = [str(SCRIPTS / "private_qgis.sh"), str(folder / "profile")]
        package = subprocess.check_output([sys.executable, SCRIPTS / "package.py", folder], text=True).strip()
        subprocess.run([*self.command, "install", package], check=True, cwd=folder)
        self.plugins = folder / "profile" / "profiles" / "default" / "python" / "plugins"
        subprocess.run([sys.executable, "-m", "compileall", "-q", self.plugins], check=True)

    def run(self, tool: str, **parameters: object) -> Timing:
        tool = tool if ":" in tool else f"spatialhedonic:{tool}"
        command = [*self.command, "run", tool, "--", *(f"{name}={value}" for name, value in parameters.items())]
        stretch = self.folder / "stretch.txt"
        stretch.write_text("0 nowhere")
        watch = {"PYQGIS_STARTUP": str(HERE / "stretches.py"), "LONGEST_STRETCH": str(stretch)}
        steps, megabytes = _time_steps(command, self.folder, {**os.environ, "PYTHONPATH": "", **watch})
        seconds, _, where = stretch.read_text().partition(" ")
        return Timing(steps, megabytes, (float(seconds), where))


@contextmanager
def private_qgis() -> Iterator[Qgis]:
    (HERE.parent / "build").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=HERE.parent / "build") as folder:
        yield Qgis(Path(folder))


def _time_steps(command: list[str], folder: Path, environment: Mapping[str, str]) -> tuple[dict[str, float], float]:
    terminal, child_end = os.openpty()  # to anything but a terminal, qgis_process holds its lines back
    steps: dict[str, float] = {}
    step = "start"
    since = time.perf_counter()
    log = []
    peak = folder / "peak.txt"
    with subprocess.Popen(
        watched(command, peak), stdout=child_end, stderr=child_end, cwd=folder, env=environment
    ) as process:
        os.close(child_end)
        for line in _lines(terminal):
            log.append(line)
            text = line.lstrip("0123456789.").removeprefix(" - done.").strip()  # after the progress bar
            if text in STEPS:
                now = time.perf_counter()
                steps[step] = steps.get(step, 0.0) + now - since
                step = STEPS[text]
                since = now
    if process.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{''.join(log)}")
    steps[step] = steps.get(step, 0.0) + time.perf_counter() - since
    return steps, float(peak.read_text())


def _lines(terminal: int) -> Iterator[str]:
    with os.fdopen(terminal, errors="replace") as lines:
        try:
            yield from lines
        except OSError:  # how a terminal says that its other end has closed
            return
