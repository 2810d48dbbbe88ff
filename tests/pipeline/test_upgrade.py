"""From the last release to today's code, with the release taken from this checkout's history."""

import json
import os
import subprocess
import sys
import tarfile
import uuid
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import pytest
import tomli_w
from msgspec.structs import replace

from depthline.demo import audit
from depthline.kafka import topics
from depthline.local.backlog import Backlog
from depthline.local.stages import STAGE_COMMANDS
from depthline.query import database
from depthline.simulator import Shape, Venues
from tests.chaos import checks
from tests.support.commands import Command
from tests.support.pipelines import watching
from tests.support.waiting import until

pytestmark = pytest.mark.slow

RELEASE = "077e153"
SMALL = Shape(symbols=("BTC",), orders=200, diffs_per_block=10)
RELEASED_TOPICS = topics.OUTPUTS[: topics.OUTPUTS.index(topics.DISAGREEMENTS)]
TABLES = [topics.table_name(topic) for topic in RELEASED_TOPICS if topic != topics.INSTRUMENTS]
"""`instruments` shows only the latest row of each."""
READ_WITH_THE_CLIENT = """
import json, sys
import depthline
from depthline.core import topics  # only the release has it

servers, feeds = sys.argv[1], sys.argv[2:]
counts = {
    topic: sum(1 for _ in depthline.messages(servers, topic, follow=False)) for topic in topics.OUTPUTS
}
tops = {}
for feed in feeds:
    with depthline.subscribe(servers, feed=feed) as books:
        book = next(book for book in books if book.status == "live")
        tops[feed] = [book.symbol, float(book.best_bid.price), float(book.best_ask.price)]
print(json.dumps([counts, tops]))
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The environment in which `depthline` is the release. It runs on today's libraries."""
    folder = tmp_path_factory.mktemp("release")
    archive = folder / "source.tar"
    try:
        command = ["git", "archive", "--output", archive, RELEASE]
        subprocess.run(command, cwd=Path(__file__).parents[2], check=True, capture_output=True)
    except (FileNotFoundError, subprocess.CalledProcessError):
        pytest.skip(f"commit {RELEASE} is not in this checkout: it needs git, and the full history")
    with tarfile.open(archive) as source:
        source.extractall(folder, filter="data")
    for package in ("producers", "processors", "sinks", "schemas", "protos"):
        (folder / package).rename(folder / "depthline" / package)
    return os.environ | {"PYTHONPATH": str(folder)}


@pytest.fixture
def venues():
    with Venues(shape=SMALL).in_thread() as venues:
        yield venues


def assert_all_is_stored_once(pipeline):
    outputs = checks.read_outputs(pipeline)
    assert checks.holes_and_repeats(pipeline, outputs) + checks.rows_not_once(pipeline, outputs) == []
    assert audit.wrong_tops(pipeline.db, pipeline.venues, pipeline.settings.feeds)[1] == []
    assert pipeline.rows("SELECT * FROM dead_letters") == []


def test_a_folder_of_the_release_opens_whole_and_goes_on_and_its_client_still_reads(
    tmp_path, release, venues
):
    feeds, data, config = venues.feed_tables(), tmp_path / "data", tmp_path / "released.toml"
    config.write_text(tomli_w.dumps({"feeds": feeds}))

    with Command(tmp_path, "run", config, "--data", data, env=release) as old:
        old.await_log("Running")
        with watching(venues, feeds, data=data) as pipeline:
            pipeline.await_new_rows()
            pipeline.assert_converges()
            assert old.interrupt() == 0
            results = {name: pipeline.db.query(f"SELECT * FROM {name}") for name in TABLES}
    before = {name: (got.column_names, got.result_rows) for name, got in results.items() if got.result_rows}
    assert before.keys() >= {"book_diffs", "order_diffs", "top_of_book", "book_status", "trades"}

    with Command(tmp_path, "run", config, "--data", data) as new:
        new.await_log("Running")
        with watching(venues, feeds, data=data) as pipeline:
            pipeline.await_new_rows()
            assert pipeline.pause_until_right() == []
            assert "log.retention.bytes=-1" in (data / "kafka" / "server.properties").read_text()
            servers = pipeline.settings.kafka.bootstrap_servers
            published = {topic: len([*pipeline.messages(topic)]) for topic in RELEASED_TOPICS}
            command = [sys.executable, "-Pc", READ_WITH_THE_CLIENT, servers, *feeds]
            counts, tops = json.loads(subprocess.check_output(command, env=release))
            assert all(counts[topic] >= count for topic, count in published.items())
            for feed, (symbol, *prices) in tops.items():
                truth = venues.truth(feeds[feed]["type"], symbol)
                assert prices == [float(truth.bids[0].price), float(truth.asks[0].price)]
            assert new.interrupt() == 0

            for name, (columns, rows) in before.items():
                kept = pipeline.rows(f"SELECT {', '.join(columns)} FROM {name}")
                assert not Counter(map(repr, rows)) - Counter(map(repr, kept)), name
            assert pipeline.rows("SELECT * FROM book_status WHERE reason LIKE 'state lost%'") == []
            assert_all_is_stored_once(pipeline)


@pytest.mark.parametrize(
    "order",  # between them, every mix of old and new stages
    ["migrate produce process sink", "process migrate sink produce", "sink produce process migrate"],
)
def test_the_stages_of_a_released_config_are_upgraded_in_any_order(
    tmp_path, release, venues, settings, clickhouse_server, order
):
    feeds, config = venues.feed_tables(), tmp_path / "released.toml"
    kafka, clickhouse = settings.kafka, replace(clickhouse_server, database=f"test_{uuid.uuid4().hex[:10]}")
    tables = {
        "kafka": {key: getattr(kafka, key) for key in ("bootstrap_servers", "topic_prefix", "partitions")},
        "clickhouse": {
            key: str(getattr(clickhouse, key)) for key in ("url", "database", "username", "password")
        },
        "sink": {"flush_seconds": 0.3},
    }
    config.write_text(tomli_w.dumps(tables | {"feeds": feeds}))

    def migrate(env):
        with Command(tmp_path, "migrate", config, env=env) as command:
            assert command.process.wait() == 0, command.log

    def start(stage, env):
        return stack.enter_context(Command(tmp_path, stage, config, listen=True, env=env))

    with ExitStack() as stack:
        migrate(release)
        db = stack.enter_context(database.connect(clickhouse))
        stack.callback(db.command, f"DROP DATABASE {clickhouse.database}")
        pipeline = stack.enter_context(watching(venues, feeds, replace(settings, clickhouse=clickhouse)))
        stages = {stage: start(stage, release) for stage in STAGE_COMMANDS}
        pipeline.await_new_rows()

        for step in order.split():
            if step == "migrate":
                migrate(None)
            else:
                assert stages[step].interrupt() == 0
                stages[step] = start(step, None)
            until(lambda: all(stage.is_ready() for stage in stages.values()))
            pipeline.await_new_rows()

        assert pipeline.pause_until_right() == []
        assert stages["produce"].interrupt() == 0
        pipeline.until(Backlog(pipeline.settings).is_empty)
        assert pipeline.rows("SELECT * FROM book_status WHERE reason LIKE 'state lost%'") == []
        assert_all_is_stored_once(pipeline)
