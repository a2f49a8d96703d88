"""Whether the libraries that the tools need will import, and what to do if not."""

from __future__ import annotations

import site
import sys
import threading
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from spatial_hedonic_plugin.language import joined, tr
from spatial_hedonic_plugin.paths import load

from .text import one_line

# Each library, and the modules that show whether it works. `import scipy` alone loads none of its compiled parts.
LIBRARIES = {
    "numpy": ("numpy",),
    "scipy": ("scipy.linalg", "scipy.sparse.linalg", "scipy.spatial", "scipy.special"),
    "pandas": ("pandas",),
    "matplotlib": ("matplotlib", "matplotlib.ft2font"),
    "jinja2": ("jinja2",),
    "osgeo": ("osgeo.gdal", "osgeo.ogr", "osgeo.osr"),
}
PACKAGE_NAMES = {"osgeo": "gdal"}  # where installers use another name

_errors: dict[str, str] = {}  # of each library that was tried: why it failed to import, or ""
_importing = threading.Lock()


def known_problem() -> str:
    """The message on libraries that are missing or have failed, or "". It imports nothing, so it is quick."""
    missing = [library for library in LIBRARIES if not _errors.get(library) and find_spec(library) is None]
    if missing:  # the others may fail for lack of these
        lack = tr("The Python inside QGIS lacks {libraries}.", libraries=joined(missing))
        return f"{lack} {advice(missing, installation())}"
    broken = [library for library in LIBRARIES if _errors.get(library)]
    if not broken:
        return ""
    first = broken[0]  # the later ones may build on it
    failure = tr("The Python inside QGIS cannot import {library} ({error}).", library=first, error=_errors[first])
    return f"{failure} {_advice_on_own_copies() or advice([first], installation())}"


def import_libraries() -> str:
    """Imports each library once, which can take seconds. Gives the message on those that fail, or ""."""
    with _importing:
        for library, modules in LIBRARIES.items():
            if library not in _errors and find_spec(library) is not None:
                _errors[library] = _import_error(modules)
    return known_problem()


def installation() -> str:
    """Where this QGIS came from: "conda", "flatpak", or else the platform as `sys.platform` names it."""
    if Path(sys.prefix, "conda-meta").is_dir():
        return "conda"
    return "flatpak" if Path("/.flatpak-info").exists() else sys.platform


def advice(libraries: Sequence[str], installed_by: str) -> str:
    names = [PACKAGE_NAMES.get(library, library) for library in libraries]
    packages = [f"python3-{name}" for name in names]
    if installed_by == "win32":
        return tr(
            "Close QGIS, and install {packages} with OSGeo4W Setup (Advanced Install). "
            "Or install QGIS again with its standalone installer (MSI), which has every library.",
            packages=joined(packages),
        )
    if installed_by == "darwin":
        return tr("Some builds of QGIS for macOS have this fault. Install the latest QGIS from qgis.org.")
    commands = {
        "conda": f"conda install -c conda-forge {' '.join(names)}",
        "flatpak": f"flatpak run --command=pip3 org.qgis.qgis install --user {' '.join(names)}",
    }
    if installed_by in commands:
        return tr('Run "{command}", and restart QGIS.', command=commands[installed_by])
    return tr(
        'Use the package manager of your system, and restart QGIS. On Debian or Ubuntu, run "{command}".',
        command=f"sudo apt install --reinstall {' '.join(packages)}",
    )


def _import_error(modules: Sequence[str]) -> str:
    try:
        for module in modules:
            load(module)
    except Exception as error:  # a library that was built for another numpy raises ValueError or AttributeError
        last_line = str(error).strip().rpartition("\n")[2]  # numpy puts a page of advice before the cause
        return one_line(f"{type(error).__name__}: {last_line}")
    return ""


def _advice_on_own_copies() -> str:
    """A copy that pip put in the user's own folder hides that of QGIS, and often does not fit the other libraries."""
    folder = Path(site.getusersitepackages())
    origins = {library: getattr(find_spec(library), "origin", None) for library in LIBRARIES}
    copies = [library for library, origin in origins.items() if origin and folder in Path(origin).parents]
    if not copies:
        return ""
    return tr(
        'QGIS uses your own copy of {libraries} in "{folder}". Remove it with "pip uninstall", and restart QGIS.',
        libraries=joined(copies),
        folder=folder,
    )
