"""Saves the chains of algorithms/chains as resources/models/*.model3. Run it with the oldest QGIS supported."""

import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def save_chains() -> None:
    from qgis.analysis import QgsNativeAlgorithms
    from qgis.core import QgsApplication

    from algorithms.chains import plans
    from algorithms.chains.chain import plain_model
    from algorithms.plugin import Plugin

    application = QgsApplication([], False)
    application.initQgis()
    application.processingRegistry().addProvider(QgsNativeAlgorithms())
    plugin = Plugin()
    plugin.initProcessing()
    for plan in plans():
        path = ROOT / "resources" / "models" / f"{plan.id}.model3"
        if not plain_model(plan).toFile(str(path)):
            sys.exit(f"{path} cannot be written.")
    plugin.unload()


if __name__ == "__main__":
    # Without a fixed seed, Qt writes the attributes in another order each time.
    os.environ.update(QT_HASH_SEED="0", QT_QPA_PLATFORM="offscreen", LC_ALL="C.UTF-8", SPATIAL_HEDONIC_LANGUAGE="en")
    sys.path.insert(0, str(ROOT))
    save_chains()
