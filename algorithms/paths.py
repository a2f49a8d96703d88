"""Paths as users type them."""

import os
from pathlib import Path


def expanded(text: str | Path) -> Path:
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path's own method raises for an unknown "~name")
