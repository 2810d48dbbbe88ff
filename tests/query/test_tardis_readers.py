"""Tardis files over outages, quiet spells and the ends of days, and in the programs that read them."""

from fractions import Fraction
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from depthline.query.exports import nautilus
from tests.conftest import unique
from tests.query.test_exports import FROM, PEERS, TO, read, true_books
from tests.sinks.outputs import SAMPLES
from tests.sql.market import EARLIER, SECOND, at, blocks
from tests.sql.recording import Recording, load, load_topic
from tests.support.peers import Peer

NAUTILUS = Peer("nautilus_trader==1.221.0")


def earlier(second):
    return at(EARLIER + second)


@pytest.fixture
def export(depthline, tmp_path_factory):
    def run(feed, start, end, *options):
        folder = tmp_path_factory.mktemp("day")
        depthline("export", "tardis", feed, "BTC", folder, "--from", start, "--to", end, *options)
        return folder

    return run


@pytest.fixture(scope="module")
def quiet(stored):
    """A SoDEX book that last changes before second 5. It is down from 40 to 50, and trades at 15 and 25."""
    market = [block._replace(ts=block.ts + EARLIER * SECOND) for block in blocks(7, 4)]
    book = Recording(unique("f"), market, venue="sodex", by_order=False)
    book.open(EARLIER)
    book.snapshot(EARLIER + 1)
    book.follow(EARLIER + 39)
    book.stop(EARLIER + 40, "down", "closed")
    book.snapshot(EARLIER + 50)
    book.follow(EARLIER + 60)
    book.live = [(earlier(1), earlier(40)), (earlier(50), earlier(60))]
    load(stored, book)
    trade = SAMPLES["trades"] | book.names | {"venue": "sodex", "size": 1}
    times = [{"ts_event": earlier(second), "ts_recv": earlier(second + 0.1)} for second in (15, 25)]
    load_topic(stored, "trades", [trade | each for each in times])
    return book


def convert(*folders):
    pytest.importorskip("hftbacktest", reason=PEERS)
    from hftbacktest.data.utils import tardis

    files = [f"{folder}/{name}.csv.gz" for name in ("trades", "incremental_book_L2") for folder in folders]
    merge = tardis.correct_event_order

    def merge_padded(events, *indexes):
        """It reads one element past the end of each index, which crashes if the memory there is not 0."""
        return merge(events, *(np.append(index, 0)[:-1] for index in indexes))

    with patch.object(tardis, "correct_event_order", merge_padded):
        return tardis.convert(files, buffer_size=100_000, ss_buffer_size=1000)


def compare_in_hftbacktest(events, books):
    """Returns the number of levels compared."""
    import hftbacktest as hft

    backtest = hft.HashMapMarketDepthBacktest(
        [hft.BacktestAsset().data(events).tick_size(0.5).lot_size(1e-18)]
    )
    backtest.elapse(0)
    compared = 0
    for local, sides in books:
        backtest.elapse(local * 1000 - backtest.current_timestamp)
        depth, ticks = backtest.depth(0), range(2 * 62_900, 2 * 63_030)
        for side, size_at in (("bid", depth.bid_qty_at_tick), ("ask", depth.ask_qty_at_tick)):
            theirs = {Fraction(tick, 2): size_at(tick) for tick in ticks if size_at(tick)}
            assert theirs == pytest.approx({price: float(size) for price, size in sides[side]})
            compared += len(theirs)
    backtest.close()
    return compared


def test_a_quiet_book_opens_empties_and_returns_at_those_moments(export, quiet):
    folder = export(quiet.feed, earlier(10), earlier(60))
    for name in ("incremental_book_L2", "quotes", "book_snapshot_25"):
        times = {
            (int(row["timestamp"]), int(row["local_timestamp"])) for row in read(folder / f"{name}.csv.gz")
        }
        assert times == {(earlier(second) // 1000,) * 2 for second in (10, 40, 50)}


@pytest.mark.slow
def test_hftbacktest_rebuilds_the_true_book_across_two_exports(export, book):
    days = export("hl", FROM, at(44.4)), export("hl", at(44.4), TO)
    trades = read(days[1] / "trades.csv.gz")
    assert min(int(row["timestamp"]) for row in trades) < at(43) // 1000  # one was sent late
    assert compare_in_hftbacktest(convert(*days), list(true_books(book).items())[1:-1]) > 5000


@pytest.mark.slow
def test_hftbacktest_reads_a_book_that_never_changes_and_joins_its_days(export, quiet):
    days = [convert(export(quiet.feed, earlier(second), earlier(second + 10))) for second in (10, 20)]
    from hftbacktest.data.validation import validate_event_order

    validate_event_order(joined := np.concatenate(days))
    (sides,) = true_books(quiet, earlier(10), earlier(30)).values()
    for events, second in ((days[0], 12), (days[1], 22), (joined, 22)):
        assert compare_in_hftbacktest(events, [(earlier(second) // 1000, sides)]) > 10


def test_only_an_export_for_nautilus_has_another_exchange_and_no_blank(export, quiet):
    window = quiet.feed, earlier(10), earlier(60)
    before, blank, _ = read(export(*window) / "quotes.csv.gz")
    assert (blank["exchange"], blank["bid_price"], blank["ask_price"]) == ("sodex", "", "")
    assert read(export(*window, "--nautilus") / "quotes.csv.gz")[1] == blank | {
        "exchange": "serum",
        "ask_amount": "0",
        "ask_price": before["ask_price"],
        "bid_price": before["bid_price"],
        "bid_amount": "0",
    }


def test_the_price_kept_for_an_empty_side_never_crosses_the_other():
    quotes = nautilus.PricedQuotes()
    assert quotes.fill("", "", "9", "1") == ("0", "9", "9", "1")
    assert quotes.fill("2", "11", "", "") == ("2", "11", "9", "0")
    assert quotes.fill("2", "8.5", "", "") == ("2", "8.5", "8.5", "0")
    assert quotes.fill("", "", "10", "1") == ("0", "10", "10", "1")


@pytest.mark.slow
@pytest.mark.parametrize("venue", ["hyperliquid", "sodex"])
def test_nautilus_rebuilds_the_true_book_and_loses_nothing_in_an_outage(export, book, quiet, tmp_path, venue):
    source, start, end = (book, FROM, TO) if venue == "hyperliquid" else (quiet, earlier(10), earlier(60))
    folder = export(source.feed, start, end, "--nautilus")
    header = "exchange,symbol,timestamp,local_timestamp,ask_amount,ask_price,bid_price,bid_amount\n"
    (tmp_path / "all.csv").write_text(
        header + "".join(f"{name},A,1,1,1,2,1,1\n" for name in nautilus.EXCHANGES)
    )

    theirs = NAUTILUS.run(Path(__file__).with_name("nautilus_tardis.py"), folder, tmp_path / "all.csv")

    for source_file, depth in (("deltas", None), ("depth", 10)):
        assert theirs[source_file] == {
            str(local): {
                side: [[float(price), pytest.approx(float(size), abs=1e-8)] for price, size in levels[:depth]]
                for side, levels in sides.items()
            }
            for local, sides in true_books(source, start, end).items()
        }
    assert theirs["trades"] == [float(row["price"]) for row in read(folder / "trades.csv.gz")] != []
    assert theirs["others"] == [len(nautilus.EXCHANGES)]
    assert theirs["filled"] == [0.001, 0]  # the second order is sent in an outage
    assert min(theirs["profits"]) > -1  # of a position worth 63
