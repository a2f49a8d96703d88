"""Writes the zip that QGIS installs into the folder given, and prints its path."""

from __future__ import annotations

import configparser
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path

import tomllib

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = "spatial_hedonic_plugin"


def members() -> Iterator[tuple[Path, Path]]:
    """Each file of the plugin, with its name in the zip."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    moved = project["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    for name, place in {PACKAGE: PACKAGE, **moved}.items():
        source = ROOT / name
        for path in [source] if source.is_file() else sorted(source.rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts:
                yield path, Path(place) / path.relative_to(source)


def write_zip(folder: Path) -> Path:
    metadata = configparser.ConfigParser()
    metadata.read(ROOT / "metadata.txt", encoding="utf-8")
    folder.mkdir(parents=True, exist_ok=True)
    for older in folder.glob(f"{PACKAGE}-*.zip"):
        older.unlink()
    target = folder / f"{PACKAGE}-{metadata['general']['version']}.zip"
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for path, name in members():
            archive.write(path, name.as_posix())
    return target


if __name__ == "__main__":
    print(write_zip(Path(sys.argv[1])))
