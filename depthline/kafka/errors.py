"""Classifies Kafka's errors as retriable or permanent, and describes each in one line."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import KafkaError, KafkaException

from depthline.runtime.errors import DepthlineError


class Unreachable(DepthlineError):
    """Kafka, the schema registry or the token endpoint did not answer. The call may be retried."""


class SignInRejected(Unreachable):
    """Credentials or a certificate were rejected.

    Before a stage's first success that is a wrong setting. Later it may pass, as during a broker's restart or
    a secret's rotation, so a stage that has been ready waits and keeps what it has buffered.
    """


class Refused(DepthlineError):
    """Kafka or the schema registry rejected the request, and will until a setting or an ACL changes."""


LEADER_CHANGING = (
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.UNKNOWN_LEADER_EPOCH,
    KafkaError.FENCED_LEADER_EPOCH,
    KafkaError.OFFSET_NOT_AVAILABLE,
)
"""A partition is listed a moment before its leader serves it: when it is new, or its broker has restarted."""

_SIZE = "set the topic's max.message.bytes to at least 1048588, Kafka's default"
_VERSION = "use a Kafka with transactions, and message format 2 or later"
_TOPIC_CONFIG = "change kafka.topic_config, kafka.partitions or kafka.replication_factor to suit the broker"
_REMEDIES = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED: (
        "allow Create, Describe, Read and Write on the topics under kafka.topic_prefix"
    ),
    KafkaError.GROUP_AUTHORIZATION_FAILED: "allow Read on the groups under kafka.topic_prefix",
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: (
        "allow Write on the transactional ids under kafka.topic_prefix"
    ),
    KafkaError.CLUSTER_AUTHORIZATION_FAILED: (
        "allow Write on the topics under kafka.topic_prefix, and IdempotentWrite on the cluster"
    ),
    KafkaError.POLICY_VIOLATION: _TOPIC_CONFIG,
    KafkaError.INVALID_CONFIG: _TOPIC_CONFIG,
    KafkaError.INVALID_REPLICATION_FACTOR: "change kafka.replication_factor",
    KafkaError.TOPIC_EXCEPTION: "change kafka.topic_prefix or the feed's name",
    KafkaError.INVALID_RECORD: "disable compaction and schema validation on the raw and output topics",
    KafkaError.INVALID_TRANSACTION_TIMEOUT: "set the broker's transaction.max.timeout.ms to at least 10000",
    KafkaError.INVALID_SESSION_TIMEOUT: "set the broker's group.min.session.timeout.ms to at most 6000",
    KafkaError.MSG_SIZE_TOO_LARGE: _SIZE,
    KafkaError.RECORD_LIST_TOO_LARGE: "set the topic's segment.bytes to at least 1048588",
    KafkaError.UNSUPPORTED_COMPRESSION_TYPE: "let the broker accept lz4",
    KafkaError.UNSUPPORTED_VERSION: _VERSION,
    KafkaError.UNSUPPORTED_FOR_MESSAGE_FORMAT: _VERSION,
}

_CREDENTIALS = "check kafka.sasl_mechanism and its credentials"
_CERTIFICATES = "check kafka.ca_file, kafka.cert_file and the broker's name"
_RETRY_DETAILS = re.compile(r"\[thrd:.*?\]: | \(after \d+ms.*| \(\d+ identical.*")
# librdkafka gives a connection that breaks during the handshake the same code as one that is rejected.
_BROKEN_HANDSHAKE = re.compile(r"Local: |Disconnected|Connection reset|Broken pipe|current SASL state")


def describe(error: KafkaError | Exception) -> str:
    """One line with the cause, and the remedy if a retry will not help.

    Leaves out the parts that change at each retry, so that repeats are deduplicated.
    """
    if (cause := _unwrap(error)) is None:
        return str(error)
    text = _RETRY_DETAILS.sub("", cause.str()).replace("ssl.ca.location", "kafka.ca_file")
    text = " ".join(text.split())
    remedy = _REMEDIES.get(cause.code()) or _sign_in_remedy(cause)
    return f"{text.rstrip('.')}; {remedy}" if remedy else text


def raise_if_permanent(error: KafkaError | Exception, doing: str = "") -> None:
    """Raise Refused if no retry can succeed. `doing` completes "Kafka refuses to ...".

    Returns for an error that may pass, such as a timeout, a fence, a leader's move or a rejected sign-in.
    """
    if isinstance(error, DepthlineError) and not isinstance(error, Unreachable):
        raise error
    if (cause := _unwrap(error)) is not None and cause.code() in _REMEDIES:
        raise Refused(f"Kafka refuses{doing and ' to '}{doing}: {describe(cause)}") from None


@contextmanager
def refusals(doing: str, right: str) -> Iterator[None]:
    """Turn a permanent error into Refused, around a call that needs a `right` beyond the usual ones."""
    try:
        yield
    except KafkaException as error:
        if error.args[0].code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise Refused(
                f"Kafka refuses to {doing}: allow {right} on the topics under kafka.topic_prefix"
            ) from None
        raise_if_permanent(error, doing)
        raise


def is_sign_in_rejected(error: KafkaError | Exception) -> bool:
    cause = _unwrap(error)
    return isinstance(error, SignInRejected) if cause is None else bool(_sign_in_remedy(cause))


def is_untrusted(error: Exception) -> bool:
    """Whether an HTTP client failed on the server's certificate. Each wraps OpenSSL's error in its own."""
    return "CERTIFICATE_VERIFY_FAILED" in str(error)


def _sign_in_remedy(error: KafkaError) -> str:
    if error.code() in (KafkaError._SSL, KafkaError._TRANSPORT) and "certificate" in error.str():
        return _CERTIFICATES
    if error.code() == KafkaError._AUTHENTICATION and not _BROKEN_HANDSHAKE.search(error.str()):
        return _CREDENTIALS
    return ""


def _unwrap(error: KafkaError | Exception) -> KafkaError | None:
    cause = error.args[0] if isinstance(error, KafkaException) else error
    return cause if isinstance(cause, KafkaError) else None
