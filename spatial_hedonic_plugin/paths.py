"""Where the plugin's own files and modules are."""

from pathlib import Path
from types import ModuleType

_PACKAGE = Path(__file__).resolve().parent

# Inside the package once it is installed, beside it in a checkout.
RESOURCES = _PACKAGE / "resources" if (_PACKAGE / "resources").is_dir() else _PACKAGE.parent / "resources"


def load(module: str) -> ModuleType:
    """Imports a module by name. After `importlib.import_module`, QGIS would not unload it on an upgrade."""
    return __import__(module, fromlist=["__name__"])
