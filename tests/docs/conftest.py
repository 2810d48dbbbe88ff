from tests.client.conftest import config, publisher  # noqa: F401
