"""How this installation of QGIS starts qgis_process from a shell."""

from __future__ import annotations

import shutil
from pathlib import Path

PROGRAM = "qgis_process"


def launcher(platform: str, prefix: Path, programs: Path) -> str:
    """`platform` is as in `sys.platform`. `prefix` is QGIS's prefix path, and `programs` holds the running program."""
    if platform == "win32":
        # The prefix is <root>/apps/<package>, such as qgis or qgis-ltr. The .exe itself lacks the environment.
        candidates = [prefix.parent.parent / "bin" / f"{PROGRAM}-{prefix.name}.bat"]
    elif platform == "darwin":
        candidates = [programs / "bin" / PROGRAM, programs / PROGRAM]  # up to QGIS 3.40, and later
    else:
        unwrapped = f"{PROGRAM}.bin"  # Debian 12's wrapper script is broken
        return unwrapped if shutil.which(unwrapped) else PROGRAM
    return next((str(path) for path in candidates if path.is_file()), PROGRAM)
