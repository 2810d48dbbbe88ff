"""`messages` and `depthline tail` on the real broker."""

import json
import signal
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from decimal import Decimal, localcontext

import pytest

from depthline import messages, subscribe
from depthline.cli import main
from depthline.config.settings import Settings
from depthline.kafka import topics
from depthline.local.servers import with_kafka
from depthline.records import capture, raw
from depthline.records.record import Record, Source
from tests.client.publishing import Publisher, diff, in_parts, level, order, snapshot
from tests.sinks.outputs import SAMPLES

LONGEST = "99999999999999999999.999999999999999999"
FLAT_TOPICS = ["executions", "liquidations", "derivative-ticker", "funding", "order-statuses", "trade-status"]


@pytest.fixture
def tail(config, capsys, monkeypatch):
    monkeypatch.setattr("depthline.runtime.logs.set_up", lambda *_: None)

    def run(*arguments):
        code = main(["tail", *arguments, "--no-follow", "--config", str(config)])
        out, err = capsys.readouterr()
        return [json.loads(line) for line in out.splitlines()] if code == 0 else err

    return run


def test_it_starts_now_or_from_a_time_and_gives_whole_messages(settings, publisher):
    publisher.send(diff(1), seconds_ago=7200)
    publisher.send(diff(2), seconds_ago=600)
    first, second = in_parts(diff(3, level("bid", 1, 1), level("bid", 2, 1)))
    publisher.send(first)
    hour_ago = datetime.now(UTC) - timedelta(hours=1)
    with (
        messages(settings.kafka, "book-diffs") as from_now,
        messages(settings.kafka, "book-diffs", since=hour_ago) as recent,
    ):
        publisher.send(second, diff(4))
        assert next(from_now)["seq"] == 4
        assert [((m := next(recent))["seq"], len(m["rows"])) for _ in range(3)] == [(2, 0), (3, 2), (4, 0)]


async def test_async_to_the_end(settings, publisher):
    publisher.send(diff(1, order("add", -1, "bid", 100, "0.50", 1)), diff(2), topic=topics.ORDER_DIFFS)
    first, _ = [message async for message in messages(settings.kafka, "order-diffs", follow=False)]
    (row,) = first["rows"]
    assert (row["order_id"], repr(row["price"]), row["size"]) == (2**64 - 1, "Decimal('100')", Decimal("0.5"))


def test_tail_filters_and_keeps_numbers_exact(publisher, tail):
    wanted = diff(1, level("bid", LONGEST, "1e-18"), level("ask", 100, 0))
    publisher.send(wanted, diff(1, symbol="ETH"), diff(1, symbol="SOL"), diff(1, feed="other"))
    publisher.send_bytes(topics.BOOK_DIFFS, [(b"hl:BTC", b"junk")])
    (line,) = tail("book-diffs", "--feed", "hl", "--symbol", "BTC")
    assert line == wanted | {
        "rows": [
            {"side": "bid", "price": LONGEST, "size": "0.000000000000000001", "orders": None},
            {"side": "ask", "price": "100", "size": "0", "orders": None},
        ]
    }
    lines = tail("book-diffs", "--symbol", "BTC", "--symbol", "ETH")
    assert sorted(f"{line['feed']}:{line['symbol']}" for line in lines) == ["hl:BTC", "hl:ETH", "other:BTC"]
    assert tail("book-diffs", "--since", "2200-01-01") == []


@pytest.mark.parametrize("topic", FLAT_TOPICS)
def test_a_record_is_read_whole_once_and_only_for_its_market(settings, publisher, tail, topic):
    wanted = SAMPLES[topic]
    aborted = Publisher(settings, **{"transactional.id": f"{settings.kafka.topic_prefix}aborted"})
    aborted.producer.init_transactions()
    aborted.producer.begin_transaction()
    aborted.send(wanted, topic=topic)
    aborted.producer.abort_transaction()
    publisher.send(wanted, wanted | {"symbol": "ETH"}, wanted | {"feed": "other"}, topic=topic)

    with messages(settings.kafka, topic, feed="hl", symbols=["BTC"], since="1h ago") as subscription:
        assert next(subscription) == wanted  # so the transaction has ended
    as_text = {name: f"{value:f}" for name, value in wanted.items() if isinstance(value, Decimal)}
    assert tail(topic, "--feed", "hl", "--symbol", "BTC") == [wanted | as_text]


def test_signed_numbers_are_exact_in_any_decimal_context(settings, publisher, tail):
    fees = [f"-{LONGEST}", "-100", "-0.25", "0", *(f"-0.{units:018}" for units in (1, 128, 129, 256))]
    sent = [SAMPLES[topics.EXECUTIONS] | {"fee": Decimal(fee), "order_id": -1} for fee in fees]
    publisher.send(*sent, topic=topics.EXECUTIONS)
    with localcontext(prec=3):
        read = list(messages(settings.kafka, "executions", follow=False))
        assert [line["fee"] for line in tail("executions")] == fees
    assert [(f"{m['fee']:f}", m["order_id"]) for m in read] == [(fee, 2**64 - 1) for fee in fees]


def test_a_pipeline_of_an_earlier_release_lacks_only_the_later_topics(settings, publisher, tail):
    publisher.send(snapshot(1, level("bid", 10, 1)))
    publisher.send(SAMPLES[topics.TRADES], topic=topics.TRADES)
    with subscribe(settings.kafka, feed="hl") as books:
        assert next(books).best_bid.price == 10
    assert len(tail("trades", "--feed", "hl")) == 1
    assert f"no topic {settings.kafka.topic_prefix}funding: upgrade the pipeline" in tail("funding")


def test_tail_of_a_raw_topic_is_a_capture(publisher, tail, tmp_path):
    source = Source("hl", "hyperliquid")
    records = [
        Record(1, "open", b"{}", connection=1),
        Record(2, "frame", "é\n".encode() * 400_000, connection=1, n=1),  # in chunks
        Record(3, "frame", b"\xff\x00", connection=1, n=2),
        Record(4, "tick", connection=1, n=3),
    ]
    publisher.send_bytes("raw.hl", [(None, message) for message in raw.pack(source, records)])
    path = tmp_path / "capture.jsonl"
    path.write_text("".join(f"{json.dumps(line)}\n" for line in tail("raw.hl")))
    assert list(capture.read(path)) == [(source, record) for record in records]
    assert "leave out the feed and symbols" in tail("raw.hl", "--symbol", "BTC")


def test_tail_explains_mistakes(publisher, tail):
    publisher.send(diff(1))
    publisher.create(topics.TRADES)
    assert tail("trades", "--feed", "hl", "--symbol", "BTC") == []
    assert tail("trade") == "depthline: there is no topic trade to read. Did you mean trades?\n"
    assert "there is no feed h1. Known: hl." in tail("trades", "--feed", "h1")
    assert "no feed has the symbol btc. Did you mean BTC?" in tail("trades", "--symbol", "btc")
    assert "cannot read the time 'soon'" in tail("trades", "--since", "soon")


def test_tail_follows_until_interrupted(publisher, config):
    publisher.send(diff(1))
    command = [
        sys.executable,
        "-m",
        "depthline",
        "tail",
        "book-diffs",
        "--since",
        "1h ago",
        "--config",
        config,
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert json.loads(process.stdout.readline())["seq"] == 1
            publisher.send(diff(2))
            assert json.loads(process.stdout.readline())["seq"] == 2
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=60), process.returncode) == (("", ""), 130)
        finally:
            process.kill()


@pytest.mark.slow
def test_a_data_folder_leads_to_its_local_broker(tmp_path):
    with with_kafka(Settings(), tmp_path) as local:
        Publisher(local).send(snapshot(1, level("bid", 10, 1)))
        for location in (tmp_path, str(tmp_path), local.kafka.bootstrap_servers):
            with subscribe(location, feed="hl") as books:
                assert next(books).best_bid.price == 10
