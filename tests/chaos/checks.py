"""What must hold of a pipeline, whatever was done to it. Each check returns its violations in words."""

from bisect import bisect_right
from collections import Counter, defaultdict
from itertools import zip_longest
from operator import itemgetter

from depthline.demo import audit
from depthline.kafka import topics
from depthline.local.backlog import Backlog
from depthline.processors import sessions
from depthline.records import avro, quotes, raw, times
from depthline.runtime.errors import DepthlineError

_COUNTED = set(topics.OUTPUTS) - {
    topics.INSTRUMENTS,
    topics.DEAD_LETTERS,
    topics.TRADE_STATUS,
    *topics.OF_MERGED_FEEDS,
}
_UNORDERED = (topics.CONTROL, topics.INSTRUMENTS, topics.DEAD_LETTERS, topics.LEG_ARRIVALS)
"""Several streams of one feed write under one key there, in no fixed order."""
_SAMPLE = """
SELECT toUnixTimestamp64Nano(ts_recv), height, side, price, size, orders
FROM book_at(feed = {feed:String}, symbol = {symbol:String}, ts = fromUnixTimestamp64Nano({ts:Int64}, 'UTC'))
"""
_ORDERS_SAMPLE = """
SELECT toUnixTimestamp64Nano(ts_recv), height, order_id, price, size, user, queue_position
FROM orders_at(
    feed = {feed:String}, symbol = {symbol:String}, ts = fromUnixTimestamp64Nano({ts:Int64}, 'UTC'))
"""
_HEADER = """
SELECT toUnixTimestamp64Nano(max(ts_event)), max(depth_limit) FROM stored_book_diffs
WHERE feed = {feed:String} AND symbol = {symbol:String}
    AND ts_recv = fromUnixTimestamp64Nano({ts:Int64}, 'UTC')
"""


def of_finished_run(pipeline):
    """Every check that needs no record of the faults."""
    outputs = finish(pipeline)
    tops = audit.wrong_tops(pipeline.db, pipeline.venues, pipeline.settings.feeds)[1]
    return tops + of_delivery(pipeline, outputs)


def finish(pipeline):
    """Stops the producers, waits for the rest to be stored, and returns the outputs."""
    pipeline.stages.stop(*pipeline.stages.of("produce"))
    pipeline.until(Backlog(pipeline.settings).is_empty, timeout=300)
    return read_outputs(pipeline)


def of_delivery(pipeline, outputs):
    return [
        *holes_and_repeats(pipeline, outputs),
        *differences_from_a_replay(pipeline, outputs),
        *rows_not_once(pipeline, outputs),
        *wrong_quotes(outputs),
    ]


def read_outputs(pipeline):
    """What a read_committed consumer gets: the bodies by topic and key, in order."""
    outputs = defaultdict(list)
    for topic in topics.OUTPUTS:
        for message in pipeline.messages(topic):
            outputs[topic, message.key()].append(message.value()[avro.HEADER_BYTES :])
    for topic in (topics.LATEST_QUOTES, topics.CONTROL):
        for message in pipeline.messages(topic):
            outputs[topic, message.key()].append(message.value() or b"")
    return outputs


def wrong_quotes(outputs):
    """Each quote has the status and top of its moment on `top-of-book`, which the truth checks."""
    violations = []
    for key in sorted(key for topic, key in outputs if topic == topics.TOP_OF_BOOK):
        tops = [*map(avro.current(topics.TOP_OF_BOOK).read, outputs[topics.TOP_OF_BOOK, key])]
        quoted = [*map(quotes.decode, filter(None, outputs.get((topics.LATEST_QUOTES, key), ())))]
        if not quoted or quoted[-1].status != tops[-1]["status"]:
            violations.append(f"latest-quotes {key.decode()}: it does not end {tops[-1]['status']}")
        for quote in quoted:
            top = tops[bisect_right(tops, quote.ts_recv, key=itemgetter("ts_recv")) - 1]
            sides = [top[side] and top[side][field] for side in ("bid", "ask") for field in ("price", "size")]
            shown = [quote.status, quote.bid_price, quote.bid_size, quote.ask_price, quote.ask_size]
            if shown != [top["status"], *sides]:
                violations.append(
                    f"latest-quotes {key.decode()} at {times.format_iso(quote.ts_recv)}: not its top"
                )
    return violations


def holes_and_repeats(pipeline, outputs=None):
    violations = []
    for (topic, key), bodies in (outputs or read_outputs(pipeline)).items():
        if topic not in _COUNTED:
            continue
        run, expected = 0, None
        for message in map(avro.current(topic).read, bodies):
            place = message["seq"], message.get("part", 0)
            if message["run"] < run or place != (expected if message["run"] == run else (1, 0)):
                violations.append(f"{topic} {key.decode()}: run {message['run']} has {place}, not {expected}")
            is_last_part = place[1] + 1 == message.get("parts", 1)
            run, expected = message["run"], (place[0] + 1, 0) if is_last_part else (place[0], place[1] + 1)
    return violations


def differences_from_a_replay(pipeline, outputs):
    """Byte for byte, requests included. So no fault of a processor's or a sink's caused a gap or a resync."""
    replayed = defaultdict(list)
    for topic in topics.of_feeds(pipeline.settings):
        batches = (raw.unpack(message.value()) for message in pipeline.messages(topic))
        for _, messages, _ in sessions.replay((source, one) for source, batch in batches for one in batch):
            for name, key, body in messages:
                replayed[name, key].append(body)
    violations = []
    for topic, key in sorted(replayed.keys() | outputs.keys()):
        order = sorted if topic in _UNORDERED else list
        sent, expected = order(outputs.get((topic, key), [])), order(replayed[topic, key])
        if topic == topics.LATEST_QUOTES:  # compaction may have removed the oldest, but never the last
            expected = expected[-max(len(sent), 1) :]
        pairs = zip_longest(sent, expected)
        if (at := next((n for n, (ours, theirs) in enumerate(pairs) if ours != theirs), None)) is not None:
            violations.append(f"{topic} {key.decode()}: message {at} differs from an undisturbed replay's")
    return violations


def rows_not_once(pipeline, outputs):
    expected = defaultdict(Counter)
    for (topic, key), bodies in outputs.items():
        for message in map(avro.current(topic).read, bodies) if topic in topics.OUTPUTS else ():
            expected[topic][key.decode(), message[_time_column(topic)]] += (
                len(message["rows"]) if "rows" in message else 1
            )
    violations = []
    for topic in topics.OUTPUTS:
        symbol = "''" if topic == topics.LEG_ARRIVALS else "symbol"
        table = topics.table_name(topic)
        query = (
            f"SELECT concat(feed, ':', {symbol}), toUnixTimestamp64Nano({_time_column(topic)}) FROM {table}"
        )
        stored = Counter(
            {(key, ts): n for key, ts, n in pipeline.rows(f"SELECT *, count() FROM ({query}) GROUP BY ALL")}
        )
        wanted = +expected[topic]
        if topic == topics.INSTRUMENTS:  # the view has only the latest of each
            wanted = Counter(dict.fromkeys(dict(sorted(wanted)).items(), 1))
        elif topic == topics.FUNDING:  # a producer that restarts fetches some again
            wanted = Counter(set(wanted))
        for (key, ts), _ in ((stored - wanted) + (wanted - stored)).most_common(5):
            violations.append(
                f"{topic} {key} at {times.format_iso(ts)}: {stored[key, ts]} rows, not {wanted[key, ts]}"
            )
    return violations


def _time_column(topic):
    return "ts_event" if topic == topics.FUNDING else "ts_recv"


def sample(db, venues, feed, feed_type, symbol, ts):
    """Compares `book_at` and `orders_at` with the truth at the point that each says it is at.

    Returns whether the book was live, and each violation with the `ts_recv` of the message that it is in.
    That is well before `ts` while the sinks are behind.
    """
    at = {"feed": feed, "symbol": symbol, "ts": ts}
    if not (levels := db.query(_SAMPLE, at).result_rows):
        return False, []
    ts_recv, height = levels[0][:2]
    ((ts_event, depth),) = db.query(_HEADER, at | {"ts": ts_recv}).result_rows
    where = f"{feed} {symbol} at {times.format_iso(ts)}"
    try:
        truth = venues.truth(
            feed_type, symbol, depth=depth, height=height, ts_event=ts_event, ts_recv=ts_recv
        )
    except DepthlineError as error:
        return True, [(ts_recv, f"{where}: {error}")]
    true_levels = audit.true_levels(truth, feed_type)
    faults = [(ts_recv, audit.first_difference("level", [row[2:] for row in levels], true_levels))]
    if truth.bid_orders and (orders := db.query(_ORDERS_SAMPLE, at).result_rows):
        ts_recv, height = orders[0][:2]
        truth = venues.truth(feed_type, symbol, height=height)
        true_orders = truth.bid_orders + truth.ask_orders
        faults.append((ts_recv, audit.first_difference("order", [row[2:] for row in orders], true_orders)))
    return True, [(ts_recv, f"{where}: {fault}") for ts_recv, fault in faults if fault]
