import pytest
from tools.conftest import close_layers, profile, provider, qgis_process, run  # noqa: F401
from tools.support import run_tool
from untidy.table import parameters, save_models


@pytest.fixture(scope="session")
def models(provider, tmp_path_factory):  # noqa: F811
    return save_models(run_tool, tmp_path_factory.mktemp("models"))


@pytest.fixture(scope="session")
def given(models):
    """`given("gwr")` is that tool's parameters on the town; `given("gwr", INPUT=layer)` replaces a layer."""
    return lambda tool, **layers: parameters(tool, models, layers)
