"""Validates existing topics: their partition counts, and the settings on which the stages depend."""

from collections.abc import Iterable, Iterator, Mapping

from depthline.config.settings import Settings

from . import topics
from .errors import Refused

_MIN_MESSAGE_BYTES = 1_000_000
"""The largest batch that librdkafka sends."""


def require_same_partitions(settings: Settings, counts: Mapping[str, int], names: Iterable[str]) -> None:
    """Raise Refused if the output topics were made with another `kafka.partitions`.

    A topic with more partitions passes if another has the configured count, since then it is the topic that
    has changed, and not the setting.
    """
    configured = settings.kafka.partitions
    is_confirmed = any(counts.get(name) == configured for name in topics.OUTPUTS)
    for name in names:
        count = counts.get(name) or configured
        if name in topics.OUTPUTS and (count < configured or (count > configured and not is_confirmed)):
            raise Refused(
                f"topic {settings.kafka.topic_prefix}{name} has {count} partitions, not {configured}. "
                "A changed count moves books between partitions and breaks their order: "
                "restore kafka.partitions. To change it, or if every output topic has been enlarged, "
                "stop the processors, let the sinks catch up, and delete the output topics"
            )


def added_partitions(settings: Settings, name: str, count: int) -> range:
    """The partitions of a keyed topic that Depthline did not create, and never writes to."""
    if topics.kind(name) not in ("output", "compacted") or name == topics.DEAD_LETTERS:  # it has no order
        return range(0)
    return range(topics.spec(name, settings).partitions, count)


def judge_added(settings: Settings, name: str, added: range, is_used: bool) -> str:
    """A note for partitions that were added and are empty. Raises Refused for those that are not."""
    found = f"topic {settings.kafka.topic_prefix}{name} has {added.stop} partitions, not {added.start}"
    remedy = "stop the processors, let the sinks catch up, delete that topic, and start the processors"
    if is_used:
        raise Refused(f"{found}, and the added ones hold messages, so its keys are out of order: {remedy}")
    return f"{found}. The added ones stay empty, so a consumer must hash keys over the first {added.start}"


def unfit_settings(settings: Settings, name: str, config: Mapping[str, str | None]) -> Iterator[str]:
    """What must change in a topic's `config`. A key that the broker does not show passes."""
    full_name = settings.kafka.topic_prefix + name
    policy = "compact" if topics.kind(name) == "compacted" else "delete"
    if (found := config.get("cleanup.policy") or policy) != policy:
        yield f"{full_name} loses data with cleanup.policy={found}: set it to {policy}"
    if int(limit := config.get("max.message.bytes") or _MIN_MESSAGE_BYTES) < _MIN_MESSAGE_BYTES:
        yield f"{full_name} has max.message.bytes={limit}: set it to at least {_MIN_MESSAGE_BYTES}"
