from fractions import Fraction

import pytest

from depthline.cli import main
from depthline.query import database, stored_messages
from tests.query.order_exports.markets import busy_feed, busy_market, report_fills
from tests.sql.market import at
from tests.sql.recording import load

_QUEUE = """
SELECT side, toString(price), order_id, toString(size)
FROM orders_at(feed = 'busy', symbol = 'BTC', ts = fromUnixTimestamp64Nano({ts:Int64}, 'UTC'))
"""


@pytest.fixture(scope="package")
def settings(new_database):
    return new_database()


@pytest.fixture(scope="package")
def client(settings):
    with database.connect(settings) as client:
        yield client


@pytest.fixture(scope="package")
def market():
    return busy_market()


@pytest.fixture(scope="package")
def busy(client, market):
    book = busy_feed("busy", market)
    report_fills(book, market)
    load(client, book, book)
    return book


@pytest.fixture(scope="package")
def queues(client, busy):
    """What `orders_at` gives at moments throughout, and on both sides of each outage and snapshot."""
    edges = [at(second) - ns for second in (50, 58.3, 120.1, 143.3, 175.3, 180.3) for ns in (0, 1)]
    return {
        ts: [
            (side, Fraction(price), order_id, Fraction(size))
            for side, price, order_id, size in client.query(_QUEUE, {"ts": ts}).result_rows
        ]
        for ts in sorted([*edges, *(at(10.2 + 7.5 * step) for step in range(24))])
    }


@pytest.fixture
def export(settings, configure, capsys, monkeypatch):
    """Gives the command's output, and its warnings or error."""
    monkeypatch.setattr(stored_messages, "PAGE_ROWS", 500)

    def run(form, feed, path, *options, status=0, symbol="BTC"):
        code = main(["export", form, feed, symbol, *map(str, (path, *options)), *configure(settings)])
        output, errors = capsys.readouterr()
        assert code == status, errors
        lines = errors.replace("Exporting...\n", "").splitlines()
        return output, [line.rpartition(" WARNING ")[2] for line in lines]

    return run
