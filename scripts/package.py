"""Writes the zip that QGIS installs, and prints its path: python scripts/package.py [FOLDER]

It needs only Python 3.9 and its standard library, so the Python inside any QGIS can run it.
"""

from __future__ import annotations

import configparser
import stat
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = "spatial_hedonic_plugin"
MOVED_INSIDE = ("algorithms", "resources", "metadata.txt", "LICENSE")  # as pyproject.toml does for the wheel
CLUTTER = ("__pycache__", "Thumbs.db", "desktop.ini")  # and hidden files, such as macOS's .DS_Store
UNIX = 3  # the zip format's code for the system whose permissions an entry holds
PERMISSIONS = stat.S_IFREG | 0o644  # on some disks every file seems executable, which the plugin repository refuses


def members() -> Iterator[tuple[Path, Path]]:
    """Each file of the plugin, with its name in the zip."""
    for name in (PACKAGE, *MOVED_INSIDE):
        source = ROOT / name
        for path in [source] if source.is_file() else sorted(source.rglob("*")):
            place = path.relative_to(ROOT)
            if path.is_file() and not any(part in CLUTTER or part.startswith(".") for part in place.parts):
                yield path, place if name == PACKAGE else PACKAGE / place


def write_zip(folder: Path = ROOT / "dist") -> Path:
    metadata = configparser.ConfigParser()
    metadata.read(ROOT / "metadata.txt", encoding="utf-8")
    folder.mkdir(parents=True, exist_ok=True)
    for older in folder.glob(f"{PACKAGE}-*.zip"):
        older.unlink()
    target = folder / f"{PACKAGE}-{metadata['general']['version']}.zip"
    with zipfile.ZipFile(target, "w") as archive:
        for path, name in members():
            entry = zipfile.ZipInfo.from_file(path, name.as_posix(), strict_timestamps=False)
            entry.create_system = UNIX
            entry.external_attr = PERMISSIONS << 16
            archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED)
    return target


if __name__ == "__main__":
    print(write_zip(*map(Path, sys.argv[1:])))
