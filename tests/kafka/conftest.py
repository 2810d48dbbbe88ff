from tests.client.conftest import publisher, registered, registry  # noqa: F401
