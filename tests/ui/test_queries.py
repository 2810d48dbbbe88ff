"""The page's queries, against the true books."""

from decimal import Decimal

import pytest

from depthline.query import database
from depthline.records import times
from depthline.ui.catalog import QueryCatalog

from . import afternoon, merged_minute
from .afternoon import FINE_PRICE, FINE_SIZE, LAST_ORDER_ID, MARKUP, WALLETS, at
from .books import MS, Book, even_levels


@pytest.fixture(scope="module")
def answer(stored, books):
    catalog = QueryCatalog(stored)
    return lambda name, **given: catalog.run(name, {key: str(value) for key, value in given.items()})


@pytest.fixture(scope="module")
def ask(answer):
    return lambda name, **given: answer(name, **given)["rows"]


def heat(rows, columns):
    """`{row: size}` for each column, or None where it is blank."""
    return [
        None
        if all(row["sizes"][column] is None for row in rows)
        else {int(row["row"]): size for row in rows if (size := Decimal(row["sizes"][column]))}
        for column in range(columns)
    ]


def true_heat(levels, low, height, rows):
    sizes = {}
    for (_, price), size in levels.items():
        if low <= price < low + height * rows:
            row = int((price - low) // height)
            sizes[row] = sizes.get(row, 0) + size
    return sizes


@pytest.mark.parametrize(
    ("start", "step_ms", "columns", "height"),
    [
        pytest.param(at(-3), 500, 280, "0.5", id="columns that begin exactly on messages"),
        pytest.param(at(50) - 1, 7001, 12, "2.5", id="from mid-stream, with whole outages inside one column"),
    ],
)
def test_every_heatmap_cell_and_quote_is_the_true_book(ask, books, start, step_ms, columns, height):
    book, low, rows = books["BTC"], 62940, 140
    grid = book.name | {"start": start, "step_ms": step_ms, "columns": columns}
    truths = [book.truth(start + column * step_ms * MS) for column in range(columns)]

    found = heat(ask("heatmap", **grid, low=low, height=height, rows=rows), columns)
    assert found == [levels and true_heat(levels, low, Decimal(height), rows) for levels in truths]

    changes, quote = {int(row["column"]): row for row in ask("quotes", **grid)}, None
    for column, levels in enumerate(truths):
        quote = changes.get(column, quote)
        if levels:
            assert Decimal(quote["bid"]) == max(price for side, price in levels if side == "bid")
            assert Decimal(quote["ask"]) == min(price for side, price in levels if side == "ask")


@pytest.mark.parametrize(
    ("symbol", "low", "live_seconds"),
    [("ETH", 2990, range(1, 85)), ("SOL", 145, [*range(1, 16), *range(60, 100)]), ("XRP", 145, range(1, 61))],
    ids=["dead collector", "lost message", "torn snapshot"],
)
def test_the_heatmap_is_blank_in_outages_that_no_status_tells_of(ask, books, symbol, low, live_seconds):
    grid = {"start": at(0), "step_ms": 1000, "columns": 100, "low": low, "height": 1, "rows": 20}
    columns = heat(ask("heatmap", **books[symbol].name, **grid), 100)
    assert [second for second, sizes in enumerate(columns) if sizes is not None] == list(live_seconds)


def test_every_outage_is_listed_with_its_cause(ask):
    found = [
        (row["feed"], times.parse(row["ts_start"]), times.parse(row["ts_end"]), row["reason"].split(":")[0])
        for row in ask("all_outages", start=at(2), end=at(120))
    ]
    assert found == [
        ("dead", at(85), at(120), "no heartbeat"),
        ("hl", at(30), at(40), "crossed"),
        ("hl", at(80), at(90), "closed"),
        ("lossy", at(15) + 1, at(60), "missing messages"),
        ("lossy", at(60) + 1, at(120), "missing messages"),
        ("odd", at(2), at(100), "connected"),
        ("odd", at(112), at(115), "closed"),
    ]


@pytest.mark.parametrize(
    ("start", "end"),
    [
        (-10, 200),
        pytest.param(35, 87, marks=pytest.mark.slow),
        pytest.param(121, 122, marks=pytest.mark.slow),
        pytest.param(9000, 9060, marks=pytest.mark.slow),
    ],
)
def test_the_overview_finds_the_same_outages_as_the_gaps_view(ask, books, start, end):
    period = {"start": at(start), "end": at(end)}
    by_name = sorted(books.values(), key=lambda book: tuple(book.name.values()))
    one_by_one = [row for book in by_name for row in ask("outages", **book.name, **period)]
    assert one_by_one
    assert ask("all_outages", **period) == one_by_one


def test_numbers_keep_every_digit(ask, books):
    levels = ask("ladder", **books[MARKUP].name, ts=at(116), step="1e-18", levels=5)
    assert [(row["level"], row["resting"]) for row in levels] == [
        (FINE_PRICE, FINE_SIZE),
        ("12345678902", "0.000000000000000001"),
    ]


def test_a_moment_is_exact_to_the_nanosecond(ask, books):
    ladder = books["BTC"].name | {"step": "1e-18", "levels": 1}
    assert len(ask("ladder", **ladder, ts=at(30) - 1)) == 2
    assert ask("ladder", **ladder, ts=at(30)) == []


def test_grouping_rounds_bids_down_and_asks_up(ask, books):
    levels = ask("ladder", **books["SOL"].name, ts=at(2), step=2, levels=2)
    assert [tuple(row[key] for key in ("side", "level", "resting", "total", "best")) for row in levels] == [
        ("bid", "148", "6", "6", "149.5"),
        ("bid", "146", "6", "12", "147.5"),
        ("ask", "152", "6", "6", "150.5"),
        ("ask", "154", "6", "12", "152.5"),
    ]
    assert {row["side_levels"] for row in levels} == {"10"}


def test_a_queue_is_in_trading_order(ask, books):
    orders = ask("queue", **books["HYPE"].name, ts=at(119), price=40)
    assert [(row["order_id"], row["user"], row["size_ahead"]) for row in orders] == [
        (str(LAST_ORDER_ID), WALLETS[0], "0"),
        ("7", WALLETS[1], "1.25"),
    ]


def test_the_sql_on_show_gives_the_same_rows(stored, answer, books):
    grid = {"start": at(99), "step_ms": 5000, "columns": 4, "low": FINE_PRICE, "height": "0.25", "rows": 8}
    shown = answer("heatmap", **books[MARKUP].name, **grid)
    assert shown["rows"][0]["sizes"] == [None, FINE_SIZE, FINE_SIZE, None]
    assert (
        stored.raw_query(shown["sql"]).decode().splitlines()[0] == f"0\t[NULL,{FINE_SIZE},{FINE_SIZE},NULL]"
    )


def test_messages_loaded_twice_count_once(new_database):
    def story():
        book = Book("hl", "BTC").open(at(0)).snapshot(at(0) + 1, even_levels(100, 2, size=3))
        book.change(at(1), {("bid", 99): 4, ("ask", 101): 5}).trade(at(1), "buy", 101, 2)
        return book.change(at(2))

    with database.connect(new_database()) as client:
        client.command("SYSTEM STOP MERGES stored_book_diffs")
        client.command("SYSTEM STOP MERGES stored_trades")
        story().load(client)
        book = story().load(client)
        given = book.name | {"start": at(1), "end": at(4), "step_ms": 1000, "columns": 2}
        given = {key: str(value) for key, value in (given | {"low": 99, "height": 1, "rows": 1}).items()}
        rows = {
            name: QueryCatalog(client).run(name, given)["rows"] for name in ("heatmap", "trades", "overview")
        }
    assert rows["heatmap"] == [{"row": "0", "sizes": ["7", "7"]}]
    assert [row["volume"] for row in rows["trades"]] == ["2"]
    assert [row["changes_per_second"] for row in rows["overview"]] == ["0.5"]


def test_a_feed_without_trades_borrows_only_from_its_own_venue(ask, books):
    def trades_feed(feed):
        return ask("book", feed=feed, symbol="BTC", ts=at(120))[0]["trades_feed"]

    assert [trades_feed(feed) for feed in ("hl", "l4", "odd")] == ["hl", "hl", ""]


def test_which_books_there_are_and_which_have_orders(ask, books):
    names = sorted((book.name for book in books.values()), key=lambda name: tuple(name.values()))
    assert ask("books") == [name | {"venue": books[name["symbol"]].venue} for name in names]
    has_orders = {name["feed"]: ask("book", **name, ts=at(120))[0]["has_orders"] for name in names}
    assert has_orders == {"dead": "0", "hl": "0", "l4": "1", "lossy": "0", "odd": "0"}


def test_a_books_beginning_and_its_last_status(ask, books):
    (clock,), (book,) = ask("clock"), ask("book", feed="hl", symbol="BTC", ts=at(83))
    assert [times.parse(ts) for ts in (clock["first"], clock["latest"], book["first"])] == [
        at(0),
        at(120),
        at(0),
    ]
    assert at(79.8) < times.parse(book["last_live"]) < at(80)
    assert ask("status", feed="hl", symbol="BTC", ts=at(83)) == [
        {"status": "down", "reason": "closed: code 1006"}
    ]


def test_the_price_axis_comes_from_the_last_snapshot(ask):
    prices = [(row["side"], row["price"]) for row in ask("prices", feed="l4", symbol="HYPE", end=at(120))]
    assert prices == [("bid", "40"), ("bid", "39"), ("ask", "41")]


def test_the_tape_has_the_last_trades_newest_first(ask):
    trades = [trade for trade in afternoon.books()[0].messages["trades"] if trade["ts_recv"] < at(70)][::-1][
        :50
    ]
    tape = ask("tape", feed="hl", symbol="BTC", start=at(0), end=at(70), trades=50)
    assert trades
    assert [(times.parse(row["ts_recv"]), row["side"], Decimal(row["size"])) for row in tape] == [
        (trade["ts_recv"], trade["side"], trade["size"]) for trade in trades
    ]


def test_a_period_may_start_in_1970(ask):
    outages = ask("all_outages", start="1970-01-01", end=at(120))
    assert outages
    assert outages == ask("all_outages", start=at(-10), end=at(120))
    assert len(ask("tape", feed="hl", symbol="BTC", start="1970-01-01", end=at(120), trades=50)) == 50


@pytest.fixture(scope="module")
def ask_merged(new_database):
    """Returns some columns of a query about the merged book's first minute."""
    given = merged_minute.VIEW | {
        "start": at(0),
        "ts": at(55),
        "step_ms": 20_000,
        "wallet": WALLETS[0].upper(),
    }

    def ask(name, *columns, **changes):
        rows = QueryCatalog(client).run(name, {key: str(value) for key, value in (given | changes).items()})
        return [tuple(row[column] for column in columns) for row in rows["rows"]]

    with database.connect(new_database()) as client:
        merged_minute.book().load(client)
        yield ask


def iso(seconds):
    return times.format_iso(at(seconds)).replace("T", " ").removesuffix("Z")


def test_a_legs_outage_has_its_first_cause_and_its_true_times(ask_merged):
    assert ask_merged("legs", "leg", "status", "ts_start", "ts_end", start=at(25)) == [
        ("hydro", "live", iso(1), None),
        ("qn", "down", iso(20), iso(30)),
        ("qn", "live", iso(30), None),
    ]
    assert ask_merged("disagreements", "leg", "ts_start") == [("qn", iso(44))]
    assert ask_merged("book", "is_merged", "is_imported") == [("1", "0")]


def test_statistics_are_the_last_of_each_column(ask_merged):
    rows = ask_merged("statistics", "name", "column", "value")
    assert [row[1:] for row in rows if row[0] == "mark_price"] == [("0", "40.151"), ("1", "40.301")]
    assert rows[-1] == ("settled_funding", "-1", "0.00001")


def test_a_wallet_in_either_case_has_only_its_own_orders_and_executions(ask_merged):
    assert ask_merged("wallet_orders", "order_id") == [("2",), ("4",)]
    assert ask_merged("wallet_executions", "size") == [("0.25",), ("0.5",)]
    assert ask_merged("executions_feed", "feed") == [(merged_minute.FEED,)]
    assert ask_merged("collected", "share", start=at(-60)) == [("0.5",)]


def test_liquidations_are_summed_by_column_and_placed_at_the_largest(ask_merged):
    assert ask_merged("liquidations", "column", "side", "volume", "largest_at") == [("1", "sell", "5", "39")]


def test_orders_that_were_never_stored_are_an_outage_of_orders(ask, books):
    (outage,) = ask("order_outages", **books["HYPE"].name, start=at(100), end=at(120))
    assert (outage["ts_start"], outage["ts_end"], outage["status"]) == (iso(100), iso(119), "levels only")


def test_the_search_for_an_outages_start_begins_at_the_last_snapshot(ask, books):
    assert ask("last_snapshot", **books["BTC"].name, ts=at(60)) == [{"snapshot": iso(40), "first": iso(0)}]
