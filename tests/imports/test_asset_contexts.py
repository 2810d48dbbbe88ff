from decimal import Decimal

import pytest

from tests.imports.csv_files import MIDNIGHT, SECOND, save
from tests.imports.rows import fingerprint, rows

HEADER, *ROWS = """\
time,coin,funding,open_interest,prev_day_px,day_ntl_vlm,premium,oracle_px,mark_px,mid_px,impact_bid_px,impact_ask_px
2026-05-06T00:00:00Z,BTC,0.0000125,100.25,42000.0,5000000.1234560013,-0.00012,42100.0,42050.0,42025.5,42020.0,42030.0
2026-05-06T00:00:00Z,OLD,0.0,0.0,1.5,0.0,,1.25,1.251,0.0,,
2026-05-06T00:01:00Z,BTC,-1.25e-05,100.0,42000.0,5000001.5,0.0001,42100.0,42051.0,42025.0,42020.0,42030.0
2026-05-06T00:01:00Z,OLD,0.0,0.0,1.5,0.0,,1.25,1.252,0.0,0.0,0.0
""".splitlines(keepends=True)
TEXT = HEADER + "".join(ROWS)


def tickers(db, feed="f"):
    columns = (
        "symbol, toUnixTimestamp64Nano(ts_recv), funding_rate, open_interest, previous_day_price, "
        "day_notional, premium, index_price, mark_price, mid_price, impact_bid_price, impact_ask_price"
    )
    return rows(db, f"SELECT {columns} FROM derivative_ticker WHERE feed = %(f)s ORDER BY 2, 1", f=feed)


def numbers(text):
    return [None if word == "-" else Decimal(word) for word in text.split()]


def test_rows_become_tickers_and_an_absent_price_is_null(run_import, db, tmp_path):
    path = save(tmp_path / "20260506.csv.lz4", TEXT)
    assert "BTC, OLD: 4 tickers" in run_import(path)
    first, later = (
        "0.0000125 100.25 42000 5000000.1234560013 -0.00012",
        "-0.0000125 100 42000 5000001.5 0.0001",
    )
    assert tickers(db) == [
        ("BTC", MIDNIGHT, *numbers(f"{first} 42100 42050 42025.5 42020 42030")),
        ("OLD", MIDNIGHT, *numbers("0 0 1.5 0 - 1.25 1.251 - - -")),
        ("BTC", MIDNIGHT + 60 * SECOND, *numbers(f"{later} 42100 42051 42025 42020 42030")),
        ("OLD", MIDNIGHT + 60 * SECOND, *numbers("0 0 1.5 0 - 1.25 1.252 - - -")),
    ]
    before = fingerprint(db)
    assert "OLD: 2 tickers" in run_import(path, "--symbols", "OLD")
    assert fingerprint(db) == before

    by_coin = HEADER + "".join(sorted(ROWS, key=lambda row: row.split(",")[1]))
    run_import(save(tmp_path / "sorted.csv", by_coin.replace("T00", " 00").replace("Z", "")), feed="g")
    assert tickers(db, "g") == tickers(db)


def test_a_last_row_that_may_be_cut_is_left_out(run_import, db, tmp_path):
    assert "may be cut short" in run_import(save(tmp_path / "cut.csv", TEXT[:-2]), status=1)
    assert len(tickers(db)) == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace("2026-05-06T00:00:00Z", "5/6/2026 0:00"), "'5/6/2026 0:00' is not like"),
        (TEXT.replace("T00:00:00Z", " 00:00"), "a spreadsheet has reformatted it"),
        (TEXT.replace("-1.25e-05", "-1.25E-05"), "funding '-1.25E-05' is in a spreadsheet's format"),
        (TEXT.replace(".1234560013", ".123").replace("\n", "\r\n"), "no number is longer than 5000000.123"),
    ],
    ids=["date", "no seconds", "scientific", "general"],
)
def test_what_a_spreadsheet_has_rounded_is_refused(text, cause, run_import, db, tmp_path):
    assert cause in run_import(save(tmp_path / "saved.csv", text), status=1)
    assert not tickers(db)
