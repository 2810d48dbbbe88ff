import pytest

from depthline.simulator import Shape, Venues

BUSY = Shape(("BTC", "ETH"), orders=200, diffs_per_block=20, blocks_per_second=50, jumps_per_block=0)


@pytest.fixture
def venues(request):
    """Parametrize it indirectly with another shape."""
    with Venues(shape=getattr(request, "param", BUSY)).in_thread() as venues:
        venues.hyperliquid.book_seconds = 0.05
        yield venues


@pytest.fixture
def client(request, venues):
    """Parametrize it indirectly with a class from `clients`."""
    with request.param(venues) as client:
        yield client
