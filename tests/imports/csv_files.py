"""Writes CSV files to import."""

import pyarrow as pa

SECOND = 10**9
MIDNIGHT = 1_778_025_600 * SECOND
NOON = MIDNIGHT - 43_200 * SECOND

_COMMON = "exchange,symbol,timestamp,local_timestamp"
CHANGES = f"{_COMMON},is_snapshot,side,price,amount"
TRADES = f"{_COMMON},id,side,price,amount"
TICKERS = (
    f"{_COMMON},funding_timestamp,funding_rate,predicted_funding_rate,open_interest,"
    "last_price,index_price,mark_price"
)
SNAPSHOTS = _COMMON + "".join(
    f",{side}[{i}].{value}" for i in range(5) for side in ("asks", "bids") for value in ("price", "amount")
)


def at(seconds, origin=NOON):
    """A time in ns that, like most real ones, is not a round number of microseconds."""
    return origin + round(seconds * 10**6) * 1000 + 7000


def tardis(header, *rows, origin=NOON):
    """A row is its seconds from `origin`, its further cells, and its symbol unless that is BTC."""

    def line(seconds, cells, symbol="BTC"):
        local = at(seconds, origin) // 1000
        return f"deribit,{symbol},{local - 500},{local},{cells}\n"

    return f"{header}\n" + "".join(line(*row) for row in rows)


def save(path, content):
    """Compressed, if the name says so."""
    path.parent.mkdir(exist_ok=True)
    with pa.output_stream(path) as stream:
        stream.write(content if isinstance(content, bytes) else content.encode())
    return path
