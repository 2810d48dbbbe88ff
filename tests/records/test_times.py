import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from depthline.records import times
from depthline.records.times import SECOND
from depthline.runtime.errors import DepthlineError

MOMENT = 1_778_002_756 * SECOND  # 2026-05-05T17:39:16Z


@pytest.fixture
def in_tokyo():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    ("text", "offset"),
    [
        ("2026-05-05T17:39:16Z", 0),
        (" 2026-05-05 17:39:16 ", 0),
        ("2026-05-05 17:39:16 UTC", 0),
        ("2026-05-06T02:39:16+09:00", 0),
        ("2026-05-05T17:39:16.123456789Z", 123_456_789),
        ("2026-05-05T17:39:16,5", SECOND // 2),
        ("2026-05-05T17:39", -16 * SECOND),
        ("2026-05-05", -63_556 * SECOND),
        ("20260505", -63_556 * SECOND),
        ("1778002756", 0),
        ("1778002756.000000001", 1),
        ("1778002756001", 10**6),
        ("1778002756000001", 10**3),
        ("1778002756000000001", 1),
        ("now", 0),
        ("5m ago", -300 * SECOND),
        ("250ms ago", -SECOND // 4),
        ("1 hour 1.5 minutes ago", -3_690 * SECOND),
    ],
)
def test_times_as_people_write_them_in_any_local_zone(in_tokyo, text, offset):
    assert times.parse(text, now=MOMENT) == MOMENT + offset


@pytest.mark.parametrize(
    "text", ["", "5m", "05/06/2026", "2026-02-30", "1969-12-31", "9999-01-01", "1 month ago"]
)
def test_what_is_unclear_or_out_of_range_is_refused_with_examples(text):
    with pytest.raises(DepthlineError, match=r"cannot read the time .* '5m ago'"):
        times.parse(text)


@given(st.integers(0, 2**63 - 1))
def test_a_time_that_is_shown_reads_back(ns):
    assert times.parse(times.format_iso(ns)) == ns
