import pytest

from tests.sql import scenario


@pytest.fixture(
    params=[(scenario.START, scenario.END), (scenario.at(30.7), scenario.at(168))], ids=["all", "inner"]
)
def window(request):
    return dict(zip(("start", "end"), request.param, strict=True))
