import json
import re
from collections import Counter
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from tests.query.order_exports.markets import Market, busy_feed, report_fills
from tests.query.order_exports.reader import Row, queue_at
from tests.sql.market import at
from tests.sql.recording import Recording, load
from tests.support.peers import Peer

HFTBACKTEST = Peer("hftbacktest==2.4.4", "numba==0.68.1", "numpy==2.2.6")


def backtest(path, steps):
    return HFTBACKTEST.run(Path(__file__).with_name("run_hftbacktest.py"), path, json.dumps(steps))


@pytest.mark.slow
def test_hftbacktest_rebuilds_the_queues(export, queues, tmp_path):
    export("hftbacktest", "busy", tmp_path / "a.npz", "--from", at(10))
    result = backtest(tmp_path / "a.npz", [(ts, None) for ts in queues])

    rows = [Row(*row[:4], Fraction(row[4]), Fraction(row[5]), row[6]) for row in result["rows"]]
    assert {ts: queue_at(rows, ts) for ts in queues} == queues
    for queue, step in zip(queues.values(), result["steps"], strict=True):
        levels = Counter()
        for side, price, _, size in queue:
            levels[side, price] += size
        assert {(side, price): Fraction(str(size)) for side, price, size in step["levels"]} == levels
        assert step["best"] == [next((p for s, p in levels if s == side), None) for side in ("bid", "ask")]


@pytest.mark.slow
def test_a_resting_order_fills_once_those_ahead_have_traded(export, client, tmp_path):
    market = Market()
    first, second, third = (market.add("bid", 99, 2) for _ in range(3))
    market.add("bid", 98, 9)
    market.add("ask", 101, 9)
    market.end_block(100)
    # The simulated bid joins here, at second 105.
    behind = market.add("bid", 99, 5)
    market.end_block(110)
    market.fill(first, 1)
    market.end_block(115)
    market.cancel(second)
    market.fill(first, 1)
    market.end_block(121)  # a new hour
    market.fill(third, 2)
    market.end_block(135)
    market.fill(behind, 5)
    market.end_block(140)
    market.add("ask", 102, 1)
    market.end_block(145)
    market.add("ask", 102, 1)
    market.end_block(159)  # in the outage

    book = Recording("queue", market.blocks)
    book.open(101)
    book.snapshot(101)
    book.follow(125)
    book.open(126)
    book.snapshot(126)
    book.follow(149)
    book.stop(150, "down", "closed")
    book.open(160)
    book.snapshot(160)
    book.follow(169)
    book.stop(170, "down", "stopped")
    report_fills(book, market)
    load(client, book)
    export("hftbacktest", "queue", tmp_path / "a.npz")

    steps = [(at(105), 99), (at(140) - 1, None), (at(141), 98), (at(155), 99), (at(160), None)]
    _, before, after, in_outage, at_end = (s["bids"] for s in backtest(tmp_path / "a.npz", steps)["steps"])
    assert before == [["resting", at(105) + 1]]
    assert after[0] == ["filled", at(140)]
    assert in_outage[1][0] == "expired"
    assert [state for state, _ in at_end] == ["filled", "expired", "expired"]


def test_no_event_is_seen_before_it_happens(export, client, market, tmp_path):
    load(client, busy_feed("early", market, delay=-0.05))
    output, warnings = export("hftbacktest", "early", tmp_path / "a.npz")
    data = np.load(tmp_path / "a.npz")["data"]
    assert output.splitlines() == [
        "0 fills; every price and size fits tick_size(0.5) and lot_size(0.001)",
        f"{tmp_path / 'a.npz'}: {len(data):,} rows",
    ]
    assert (data["exch_ts"] <= data["local_ts"]).all()
    assert (np.diff(data["exch_ts"]) >= 0).all()
    assert "ms ahead of the collector's" in warnings[0]
    assert list(tmp_path.glob(".*")) == []


def test_a_name_that_hftbacktest_would_not_load_is_refused(export, busy, tmp_path):
    _, (error,) = export("hftbacktest", "busy", tmp_path / "a.dat", status=1)
    assert "must end in .npz" in error


def test_the_manuals_commands_run(export, busy, tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "exports-orders.md").read_text()
    commands = re.findall(r"^depthline export (\w+) hl BTC (\S+) (.*)", page, re.M)
    assert len(commands) == 2
    for form, name, options in commands:
        output, _ = export(form, "busy", tmp_path / name, *options.split())
        assert re.match(r"[1-9]\d* fills", output)
