"""The views of single orders and their queues."""

from collections import defaultdict
from fractions import Fraction
from itertools import groupby, pairwise
from math import inf

import pytest

from depthline.query import database
from tests.sql import queues
from tests.sql.market import SECOND, Block, at
from tests.sql.recording import Recording, load
from tests.sql.results import assert_rows, view

DISTANCES = [-inf, 0, 0.5, 1, 2, 5, 10, 20, 50, 100, inf]


@pytest.fixture(scope="module")
def client(new_database):
    """Holds both feeds of the matching market twice over, unmerged."""
    with database.connect(new_database()) as client:
        client.command("SYSTEM STOP MERGES stored_order_diffs")
        for _ in range(2):
            load(client, *(queues.recorded(has_statuses)[1] for has_statuses in (True, False)))
        yield client


@pytest.fixture(params=[True, False], ids=["statuses", "no statuses"])
def recorded(request):
    return queues.recorded(request.param)


def live_periods(book, start, end):
    clipped = ((max(first, start), min(last, end)) for first, last in book.live)
    return [(first, last) for first, last in clipped if first < last]


def lives(market, book, start, end):
    """The rows of `order_lifetimes`, each with whether its removal was seen."""
    found = []
    for first, last in live_periods(book, start, end):

        def new(order, ts, last=last):
            row = {name: getattr(order, name) for name in ("order_id", "user", "side", "price", "size")}
            row |= dict.fromkeys(("seconds", "order_status", "outcome", "lifetime_seconds", "size_ahead"))
            row |= {"ts_start": ts, "ts_end": last, "is_censored": True, "filled_size": 0}
            return row | (order.detail or {"ts_placed": None})

        rows = {key: new(order, first) for key, order in book.orders(first).items()}
        removed = set()
        for ts in (ts for ts in book.seen if first < ts < last):
            if ts not in book.blocks:
                before, after = book.orders(ts - 1), book.orders(ts)
                rows |= {key: new(after[key], ts) for key in after.keys() - before.keys()}
                for key, order in before.items():
                    if key not in after:
                        rows[key] |= {"ts_end": ts, "filled_size": None}
                    elif after[key].size != order.size:
                        rows[key]["filled_size"] = None
                continue
            for action, order, status, traded, size_ahead in market.changes[book.blocks[ts].ts]:
                if action == "add":
                    rows[order.order_id] = new(order, ts) | {"size_ahead": size_ahead}
                row = rows[order.order_id]
                if row["filled_size"] is not None:
                    row["filled_size"] += traded
                if action == "remove":
                    removed.add(order.order_id)
                    placed = row["ts_placed"]
                    if row["size_ahead"] is not None:
                        placed = book.blocks[row["ts_start"]].ts
                        row |= {"is_censored": False, "seconds": (ts - row["ts_start"]) / SECOND}
                    row |= {"ts_end": ts, "order_status": status}
                    row["outcome"] = "filled" if order.size == 0 else status and "cancelled"
                    row["lifetime_seconds"] = placed and (book.blocks[ts].ts - placed) / SECOND
        found += [(row, key in removed) for key, row in rows.items()]
    return sorted(found, key=lambda life: (life[0]["ts_start"], life[0]["order_id"]))


def test_order_lifetimes_are_censored_at_edges_and_gaps(stored, book, window):
    outcomes = {"filled": "filled", "canceled": "cancelled", "marginCanceled": "cancelled", None: None}
    expected = []
    for went_live, ended in book.live:
        first, last = max(went_live, window["start"]), min(ended, window["end"])
        if first >= last:
            continue
        unfinished = {"ts_end": last, "is_censored": True, "seconds": None, "outcome": None}
        lives = {order_id: {"ts_start": first} | unfinished for order_id in book.orders(first)}
        for ts in (ts for ts in book.seen if first < ts < last):
            if ts not in book.blocks:  # a resync, in which orders came and went unseen
                old, new = book.orders(ts - 1).keys(), book.orders(ts).keys()
                lives |= {order_id: lives[order_id] | {"ts_end": ts} for order_id in old - new}
                lives |= {order_id: {"ts_start": ts} | unfinished for order_id in new - old}
                continue
            for action, order, status in book.blocks[ts].changes:
                life = lives.setdefault(order.order_id, {"ts_start": ts, "size": order.size} | unfinished)
                if action == "remove":
                    life |= {"ts_end": ts, "outcome": outcomes[status], "user": order.user}
                    if life["ts_start"] in book.blocks:
                        life |= {"is_censored": False, "seconds": (ts - life["ts_start"]) / SECOND}
        expected += [life | {"order_id": order_id} for order_id, life in lives.items()]
    expected.sort(key=lambda life: (life["ts_start"], life["order_id"]))
    assert_rows(view(stored, "order_lifetimes", **book.names, **window), expected)


def test_order_lifetimes_have_the_fills_and_the_size_ahead_on_arrival(client, recorded, window):
    market, book = recorded
    expected = [row for row, _ in lives(market, book, **window)]
    assert any(row["outcome"] == "filled" and row["filled_size"] == row["size"] for row in expected)
    assert any(row["outcome"] != "filled" and row["filled_size"] for row in expected)
    assert any(row["filled_size"] is None for row in expected)
    assert any(row["is_censored"] and row["lifetime_seconds"] for row in expected) == market.has_statuses
    assert_rows(view(client, "order_lifetimes", **book.names, **window), expected)


def history(book, order_id, start, end):
    def place(ts):
        if (order := book.orders(ts).get(order_id)) is None:
            return None
        ahead = queues.ahead_of(order, book.orders(ts))
        row = {"side": order.side, "price": order.price, "size": order.size}
        return row | {"queue_position": len(ahead) + 1, "size_ahead": sum(other.size for other in ahead)}

    rows = []
    for first, last in live_periods(book, start, end):
        spans = pairwise([first, *(ts for ts in book.seen if first < ts < last), last])
        for row, same in groupby(spans, key=lambda span: place(span[0])):
            same = list(same)
            rows += [row | {"ts_start": same[0][0], "ts_end": same[-1][1]}] if row else []
    return rows


def test_queue_history_has_a_row_for_each_place_and_size(client, window):
    market, book = queues.recorded(True)
    rows = [row for row, _ in lives(market, book, **window)]
    changes = [change for block in market.changes.values() for change in block]
    priorities = defaultdict(set)
    for change in changes:
        priorities[change.order.order_id].add(change.order.priority % 2**50)
    kinds = {
        "longest": rows,
        "filled": [row for row in rows if row["outcome"] == "filled" and row["size_ahead"]],
        "lost in the resync": [row for row in rows if row["ts_end"] == at(queues.RESYNC)],
        "outlasts the resync": [row for row in rows if row["ts_start"] < at(queues.RESYNC) < row["ts_end"]],
        "sent to the back": [row for row in rows if len(priorities[row["order_id"]]) > 1 and row["seconds"]],
        "outlasts an outage": [row for row in rows if row["ts_start"] == at(55)],
    }
    for of_kind in kinds.values():
        order_id = max(of_kind, key=lambda row: row["ts_end"] - row["ts_start"])["order_id"]
        assert_rows(
            view(client, "queue_history", **book.names, **window, order_id=order_id),
            history(book, order_id, **window),
        )


def test_fill_rates_count_apart_the_orders_whose_fate_is_unknown(client, recorded, window):
    market, book = recorded
    buckets = defaultdict(list)
    for row, is_removed in lives(market, book, **window):
        if (ahead := row["size_ahead"]) is not None:
            mid = book.mid(row["ts_start"] - 1)
            distance = 10_000 * (mid - row["price"]) / mid * (1 if row["side"] == "bid" else -1)
            sizes = (Fraction(10) ** power for power in range(-18, 5))
            size = max((size for size in sizes if size <= ahead), default=0)
            buckets[max(edge for edge in DISTANCES if edge <= distance), size].append((row, is_removed))
    expected = []
    for (distance, size), orders in sorted(buckets.items()):
        ended = [row for row, is_removed in orders if is_removed]
        filled, censored = sum(row["outcome"] == "filled" for row in ended), len(orders) - len(ended)
        expected.append(
            {
                "distance_from_bps": None if distance == -inf else distance,  # as JSON has it
                "distance_to_bps": DISTANCES[DISTANCES.index(distance) + 1],
                "size_ahead_from": size,
                "size_ahead_to": size * 10,
                "orders": len(orders),
                "filled": filled,
                "partly_filled": sum(
                    row["outcome"] != "filled" and bool(row["filled_size"]) for row in ended
                ),
                "unexplained": sum(row["outcome"] is None for row in ended),
                "censored": censored,
                "fill_rate": filled / len(ended) if ended else None,
                "min_fill_rate": filled / len(orders),
                "max_fill_rate": (filled + censored) / len(orders),
            }
        )
    assert any(row["filled"] and row["partly_filled"] and row["censored"] for row in expected)
    assert_rows(view(client, "fill_rates", **book.names, **window), expected)


def scripted(feed, *blocks):
    """A book of one block a second, each a list of (action, order, status). The first is its snapshot."""
    orders, made = {}, []
    for second, changes in enumerate(blocks):
        for action, order, _ in changes:
            orders = orders | {order.order_id: order}
            if action == "remove":
                del orders[order.order_id]
        made.append(Block(at(second), changes, orders))
    book = Recording(feed, made)
    book.open(0.5)
    book.snapshot(0.5)
    book.follow(len(blocks))
    return book


def resting(order_id, side, price, size=5):
    return queues.Order(order_id, "0xaa", side, Fraction(price), Fraction(size), order_id, None)


def test_the_venues_status_decides_whether_a_size_traded(client):
    first, second, third, fourth = (resting(order_id, "bid", 99) for order_id in range(4))
    book = scripted(
        "statuses",
        [("add", order, None) for order in (first, second, third, fourth)],
        [("update", first._replace(size=3), "modified"), ("update", second._replace(size=3), "filled")],
        [("update", third._replace(size=0), None), ("remove", third._replace(size=0), "canceled")],
        [("remove", fourth, "filled")],
    )
    load(client, book)
    rows = view(client, "order_lifetimes", **book.names, start=at(0), end=at(5))
    assert [(row["size"], row["filled_size"], row["outcome"]) for row in rows] == [
        (5, 0, None),
        (5, 2, None),
        (5, 0, "cancelled"),
        (5, 5, "filled"),
    ]


def test_an_order_that_shrinks_as_it_moves_to_the_front_has_not_traded(client):
    first, second = resting(1, "bid", 99), resting(2, "bid", 99)
    jump = ("update", second._replace(size=3, priority=0), None)
    book = scripted("jump", [("add", first, None), ("add", second, None)], [jump])
    load(client, book)
    rows = view(client, "order_lifetimes", **book.names, start=at(0), end=at(5))
    assert [row["filled_size"] for row in rows] == [0, 0]


def test_an_orders_distance_is_from_the_mid_before_its_block_even_if_its_top_came_first(client):
    """As on a merged feed, whose levels may come from a quicker leg than its orders."""
    book = scripted(
        "merged",
        [("add", resting(1, "bid", 9_990), None)],
        [("add", resting(2, "ask", 10_010), None)],
        [("add", resting(3, "bid", 9_999), None)],
        [("add", resting(4, "bid", 10_008), None)],
    )
    for message in book.messages["order-diffs"]:
        message["ts_recv"] += SECOND // 4
    load(client, book)
    rows = view(client, "fill_rates", **book.names, start=at(0), end=at(5))
    beyond_the_mid, one_bp, no_mid = (None, 0), (1, 2), (None, None)
    assert [(row["distance_from_bps"], row["distance_to_bps"]) for row in rows] == [
        beyond_the_mid,
        one_bp,
        no_mid,
    ]
