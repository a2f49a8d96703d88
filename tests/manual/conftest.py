from tools.conftest import close_layers, profile, provider, run  # noqa: F401
