"""Reads query results as plain Python: times in ns, and decimals as Fractions."""

import json
from fractions import Fraction

import pytest

from depthline.records import times


def sql_time(ns):
    return times.format_iso(ns).replace("T", " ").removesuffix("Z")


def ask(client, query, parameters=None):
    settings = {"output_format_json_quote_decimals": 1, "output_format_json_quote_64bit_integers": 0}
    reply = json.loads(client.raw_query(query, parameters, settings, fmt="JSONCompact"))
    return [
        {
            column["name"]: _plain(value, column["type"])
            for column, value in zip(reply["meta"], row, strict=True)
        }
        for row in reply["data"]
    ]


def view(client, name, **arguments):
    values = {
        key: sql_time(value) if key in ("ts", "start", "end") else value for key, value in arguments.items()
    }
    return ask(client, f"SELECT * FROM {name}({', '.join(f'{key} = %({key})s' for key in values)})", values)


def assert_rows(actual, expected):
    """Each row has the expected columns. Only a float may be off, by its rounding."""
    assert expected, "the scenario does not reach this case"
    for row, wanted in zip(actual, expected, strict=False):
        for name, value in wanted.items():
            close = pytest.approx(value, rel=1e-9, abs=1e-9) if isinstance(value, float) else value
            assert row[name] == close, f"{name} is {row[name]}, not {value}, in {row}"
    assert len(actual) == len(expected), f"{len(actual)} rows, not {len(expected)}"


def steps(start, end, seconds):
    """(the step's time, and its start and end inside the window)."""
    step = round(seconds * times.SECOND)
    return [(ts, max(ts, start), min(ts + step, end)) for ts in range(start - start % step, end, step)]


def _plain(value, kind):
    if isinstance(value, list):
        return [_plain(item, kind) for item in value]
    if value is not None and "Decimal" in kind:
        return Fraction(value)
    return times.parse(value) if value is not None and "DateTime" in kind else value
