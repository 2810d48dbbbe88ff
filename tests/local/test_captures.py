"""Which orders of records a replay takes."""

import os

import pytest
from msgspec.structs import replace

from depthline.local.captures import Captures
from depthline.records import capture
from depthline.records.record import Record, Source
from depthline.records.times import SECOND
from depthline.runtime.errors import DepthlineError
from tests.processors.rig import START


def connection(*seconds):
    times = [START + round(second * SECOND) for second in seconds]
    return [Record(ts, "frame" if n else "open", b"%d" % n, "", times[0], n) for n, ts in enumerate(times)]


def bare(records):
    return [replace(record, connection=0, n=0) for record in records]


def check(folder, *files):
    paths = [folder / f"{number}.jsonl" for number in range(len(files))]
    for path, records in zip(paths, files, strict=True):
        with capture.open_writer(path) as write:
            for record in records:
                write(Source("feed", "sodex"), record)
    Captures(paths).check()


MONDAY, TUESDAY, BESIDE = connection(0, 1, 2, 3), connection(86_400, 86_401), connection(0.5, 1.5, 2.5, 3.5)
SOON_AFTER = connection(5, 6)
REFUSED = {
    "Monday after Tuesday": ([TUESDAY + MONDAY], "line 3,.*oldest first"),
    "with no connections": ([bare(SOON_AFTER + MONDAY)], "line 3,.*oldest first"),
    "with one": ([bare(SOON_AFTER) + MONDAY], "line 3,.*oldest first"),
    "seconds apart": ([SOON_AFTER + MONDAY], "line 3,.*oldest first"),
    "the rest of Monday after Tuesday": ([MONDAY[:2] + TUESDAY + MONDAY[2:]], "line 5,"),
    "halves swapped": ([MONDAY[2:] + MONDAY[:2]], "line 3,"),
    "two collectors' files": ([MONDAY, BESIDE], "1.jsonl, line 1,"),
    "one time for two": ([[*MONDAY, replace(MONDAY[3], n=4)]], "line 5,.*ts_recv of another"),
    "and no numbers": ([bare([*MONDAY, replace(MONDAY[3], payload=b"x")])], "line 5,.*ts_recv of another"),
    "one n for two": ([[*MONDAY, replace(MONDAY[3], ts_recv=START + 4 * SECOND, payload=b"x")]], "its n, 3"),
    "milliseconds": ([[Record(START // 10**6, "open")]], "line 1,.*nanoseconds"),
    "microseconds": ([[Record(START // 10**3, "open")]], "line 1,.*nanoseconds"),
    "ts_sent": ([[Record(START, "snapshot", ts_sent=START // 10**6)]], "line 1,.*ts_sent"),
}
ACCEPTED = {
    "sent again": [MONDAY[:3] + MONDAY[1:]],
    "sent again with no numbers": [bare(MONDAY[:3] + MONDAY[1:])],
    "sent again with a new time": [[*MONDAY, replace(MONDAY[3], ts_recv=START + 4 * SECOND)]],
    "joined to itself": [MONDAY + TUESDAY + MONDAY + TUESDAY],
    "a file and its extension": [MONDAY + TUESDAY, MONDAY[:2]],
    "overlapping producers": [MONDAY[:2] + BESIDE[:3] + MONDAY[2:] + BESIDE[3:]],
    "the older one second": [BESIDE[:2] + MONDAY + BESIDE[2:]],
    "a late silence": [[*MONDAY, Record(MONDAY[1].ts_recv + 1, "silence", b"venue")]],
}


@pytest.mark.parametrize(("files", "words"), REFUSED.values(), ids=REFUSED)
def test_a_record_that_would_be_dropped_or_misdated_is_refused_by_line(tmp_path, files, words):
    with pytest.raises(DepthlineError, match=words):
        check(tmp_path, *files)


@pytest.mark.parametrize("files", ACCEPTED.values(), ids=ACCEPTED)
def test_repeats_and_overlapping_producers_are_accepted(tmp_path, files):
    check(tmp_path, *files)


def test_a_pipe_is_refused_rather_than_read_in_part(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(DepthlineError, match="is a pipe"):
        Captures([tmp_path / "pipe"])
