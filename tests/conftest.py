import json
import os
from pathlib import Path

import pandas as pd
import pytest

os.environ["SPATIAL_HEDONIC_LANGUAGE"] = "en"  # whatever the locale of this machine

DATA = Path(__file__).parent / "data"


@pytest.fixture(scope="session")
def real_data():
    """The folder of Japanese land prices and railways, which may not be copied into the project."""
    folder = os.environ.get("HEDONIC_DATA")
    if not folder:
        pytest.skip("set HEDONIC_DATA to the folder of Japanese land prices and railways")
    return Path(folder)


@pytest.fixture
def baltimore():
    return pd.read_csv(DATA / "baltimore.csv")


@pytest.fixture(scope="session")
def baltimore_answers():
    return json.loads((DATA / "baltimore_answers.json").read_text())
