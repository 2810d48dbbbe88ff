from contextlib import suppress

import pytest
from confluent_kafka import KafkaException, TopicPartition
from msgspec.structs import replace

from depthline.kafka import clients, topics
from depthline.kafka.reader import PartitionReader
from depthline.records import avro
from depthline.runtime.errors import DepthlineError
from depthline.runtime.stage import Stage
from depthline.sinks import consumer
from depthline.sinks import stage as sink
from depthline.sinks.inserter import Inserter
from depthline.sinks.migrations import migrate
from tests.sinks.outputs import SAMPLES, level_change
from tests.support.waiting import until


def upto(last):
    return list(range(1, last + 1))


def remove_before(rig, offset):
    admin = clients.admin(rig.settings.kafka)
    for removal in admin.delete_records([TopicPartition(rig.topic(), 0, offset)]).values():
        removal.result()


def test_every_output_topic_reaches_its_public_view(rig):
    for topic in topics.OUTPUTS:
        rig.send(avro.encode(topic, SAMPLES[topic]), topic=topic)
    views = [topic.replace("-", "_") for topic in topics.OUTPUTS]

    with rig.sink():
        until(lambda: all(rig.db.command(f"SELECT count() FROM {view}") == 1 for view in views))


def test_a_topic_that_awaits_its_migration_holds_up_no_other(rig, clickhouse, caplog):
    rig.db.command("DROP TABLE ingest_leg_status_v1")
    rig.db.command("DELETE FROM _migrations WHERE name LIKE '0003%'")
    rig.send_changes(1, 1)
    with rig.sink():
        until(lambda: rig.stored() == [1])
        rig.send(avro.encode(topics.LEG_STATUS, SAMPLES[topics.LEG_STATUS]), topic=topics.LEG_STATUS)
        until(lambda: "lacks migration 0003_merged_feeds: run `depthline migrate`" in caplog.text)
        rig.send_changes(2, 2)
        until(lambda: rig.stored() == [1, 2])
        migrate(clickhouse)
        until(lambda: rig.db.command("SELECT count() FROM leg_status") == 1)


def test_an_aborted_transaction_is_not_stored(rig):
    producer = clients.producer(rig.settings.kafka, {"transactional.id": rig.topic("writer")})
    producer.init_transactions()
    for number, finish in ((1, producer.abort_transaction), (2, producer.commit_transaction)):
        producer.begin_transaction()
        producer.produce(rig.topic(), avro.encode(topics.BOOK_DIFFS, level_change(number)), partition=0)
        producer.flush()
        finish()

    with rig.sink():
        assert until(rig.stored) == [2]


@pytest.mark.parametrize("trouble", ["down", "refusing"])
def test_offsets_stand_still_while_clickhouse_takes_nothing(rig, relay, caplog, trouble):
    def set_trouble(on):
        if trouble == "down":
            relay.is_down = on
        else:
            rig.db.command(
                f"ALTER TABLE stored_book_diffs MODIFY SETTING max_parts_in_total = {0 if on else 999}"
            )

    with rig.sink() as stage:
        rig.send_changes(1, 10)
        until(lambda: rig.committed() == 10)
        set_trouble(True)
        rig.send_changes(11, 20)
        until(lambda: "cannot insert book-diffs" in caplog.text and caplog.text.count("trying again") >= 2)
        assert (rig.committed(), rig.stored()) == (10, upto(10))
        assert stage.health.alive
        assert not stage.health.ready

        set_trouble(False)
        until(lambda: rig.committed() == 20 and stage.health.ready)
    assert rig.stored() == upto(20)
    assert (
        rig.cluster.end_offset(topics.DEAD_LETTERS, 0) + rig.cluster.end_offset(topics.DEAD_LETTERS, 1) == 0
    )


def test_a_topic_that_is_created_again_is_read_from_its_start(rig):
    def topic_id():
        with suppress(KafkaException):
            rig.cluster.ensure_topics([topics.BOOK_DIFFS])
            return rig.cluster.topic_ids([topics.BOOK_DIFFS])

    old = topic_id()
    with rig.sink():
        rig.send_changes(1, 10)
        until(lambda: rig.committed() == 10)
        rig.cluster.delete([topics.BOOK_DIFFS])
        until(lambda: topic_id() not in (None, old))
        # More than before, so that the old offset is a valid one in the new topic.
        rig.send_changes(11, 40)
        until(lambda: rig.stored() == upto(40))


def test_messages_that_retention_removed_before_they_were_loaded_are_reported(rig, caplog):
    with rig.sink():
        rig.send_changes(1, 3)
        until(lambda: rig.committed() == 3)
    rig.send_changes(4, 10)
    remove_before(rig, 8)

    with rig.sink():
        until(lambda: rig.stored() == [1, 2, 3, 9, 10])

    assert f"removed offsets 3 to 7 of {rig.topic()}[0]" in caplog.text


@pytest.mark.slow
def test_messages_that_retention_removes_under_a_running_sink_are_reported(rig, relay, caplog, monkeypatch):
    monkeypatch.setattr(sink, "_KEEP_ALIVE_SECONDS", 0.1)
    with rig.sink() as stage:
        until(lambda: stage.health.ready)
        relay.is_down = True
        rig.send_changes(1, 1)
        until(lambda: caplog.text.count("trying again") >= 2)  # by when fetching is paused
        rig.send_changes(2, 10)
        remove_before(rig, 8)
        relay.is_down = False
        until(lambda: rig.stored() == [1, 9, 10])

    assert f"removed offsets 1 to 7 of {rig.topic()}[0]" in caplog.text


def test_an_error_that_waiting_cannot_mend_stops_the_sink_without_a_commit(rig):
    words = "ingest_book_diffs_v1.*as `depthline migrate` made them"
    with pytest.raises(DepthlineError, match=f"cannot insert book-diffs: .*{words}"), rig.sink() as stage:
        until(lambda: stage.health.ready)
        rig.db.command("DROP TABLE ingest_book_diffs_v1")
        rig.send_changes(1, 1)
        until(stage.stop.is_set)
    assert rig.committed() == 0


def test_one_tables_retries_do_not_hide_anothers_lasting_error(rig):
    stage = Stage(rig.settings)
    inserter = Inserter(stage)
    rig.db.command("ALTER TABLE stored_trades MODIFY SETTING max_parts_in_total = 0")
    rig.db.command("ALTER TABLE stored_fills ADD CONSTRAINT no CHECK feed = ''")
    batch = []
    for topic in (topics.TRADES, topics.FILLS):
        rig.send(avro.encode(topic, SAMPLES[topic]), topic=topic)
        with PartitionReader(rig.settings.kafka, topic) as reader:
            batch += reader.read(0, 1)

    with pytest.raises(DepthlineError, match=r"cannot insert fills: .*drop that constraint"):
        sink._Sink(stage, inserter).store(batch)


@pytest.mark.slow
def test_a_sink_is_not_ready_behind_a_hanging_transaction(rig, caplog, monkeypatch):
    monkeypatch.setattr(consumer, "_STALL_SECONDS", 1)
    producer = clients.producer(rig.settings.kafka, {"transactional.id": rig.topic("writer")})
    producer.init_transactions()
    rig.send_changes(1, 1)
    producer.begin_transaction()
    producer.produce(rig.topic(), avro.encode(topics.BOOK_DIFFS, level_change(2)), partition=0)
    producer.flush()

    with rig.sink() as stage:
        until(lambda: f"cannot fetch {rig.topic()}[0] from offset 1" in caplog.text)
        until(lambda: not stage.health.ready)
        producer.abort_transaction()  # which leaves offsets that no consumer is ever given
        until(lambda: stage.health.ready)


def test_an_unknown_schema_stops_the_sink_without_a_commit(rig):
    rig.send(avro.MAGIC + b"a later release's fingerprint and body")
    rig.send_changes(1, 3)

    with pytest.raises(avro.UnknownSchema, match="upgrade Depthline"):
        sink.run(Stage(rig.settings))

    assert (rig.committed(), rig.stored()) == (0, [])


def test_unparsable_messages_become_dead_letters_and_the_rest_are_stored(rig):
    cut_short = avro.encode(topics.BOOK_DIFFS, level_change(99))[:-9]
    rig.send_changes(1, 5)
    rig.send(cut_short, b"not Avro", None)
    rig.send_changes(6, 10)
    rig.send(b"an account's business", topic=topics.FILLS)
    query = "SELECT stage, topic, offset, payload FROM dead_letters ORDER BY topic, offset"

    def letters():
        return rig.db.query(query, column_formats={"payload": "bytes"}).result_rows

    with rig.sink():
        until(lambda: len(letters()) == 4 and rig.committed() == 13)

    assert rig.stored() == upto(10)
    assert letters() == [
        ("sink", "book-diffs", 5, cut_short),
        ("sink", "book-diffs", 6, b"not Avro"),
        ("sink", "book-diffs", 7, b""),
        ("sink", "fills", 0, b""),
    ]


def test_a_changed_partition_count_is_refused(rig):
    for partitions in (1, 3):
        changed = replace(rig.settings, kafka=replace(rig.settings.kafka, partitions=partitions))
        with pytest.raises(DepthlineError, match=f"has 2 partitions, not {partitions}"):
            sink.run(Stage(changed))
