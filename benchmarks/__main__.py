"""Runs the named benchmarks, or all of them."""

from __future__ import annotations

import sys
from importlib import import_module

from .measure import Unavailable

NAMES = ["network", "autoregressive", "gwr", "esf", "valuation", "quantile", "runs", "limit", "scale"]

for name in sys.argv[1:] or NAMES:
    print(f"\n## {name}", flush=True)
    try:
        import_module(f".{name}", __package__).main()
    except Unavailable as reason:
        print(f"Skipped: {reason}")
