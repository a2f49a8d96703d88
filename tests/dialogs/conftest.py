from tools.conftest import close_layers, profile, provider, qgis_process, run  # noqa: F401
from tools.test_desktop import panels  # noqa: F401
from untidy.conftest import given, models  # noqa: F401
