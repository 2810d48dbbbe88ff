"""Detects data written by a later release. Its partition waits for an upgrade, so nothing is lost."""

from contextlib import suppress

from depthline.records import avro

from ..checkpoint import codec


class LaterFormat(Exception):
    """The raw partition cannot be processed from `offset` on."""

    def __init__(self, what: str, topic_id: str, offset: int) -> None:
        super().__init__(what)
        self.topic_id, self.offset = topic_id, offset


def check_message(message: bytes, topic_id: str, offset: int) -> None:
    """Raise LaterFormat if the message has Avro's header, an unknown fingerprint and a body."""
    try:
        with suppress(avro.Malformed):
            avro.split("raw", message)
    except avro.UnknownSchema:
        if len(message) > avro.HEADER_BYTES:
            fingerprint = message[len(avro.MAGIC) : avro.HEADER_BYTES].hex()
            raise LaterFormat(f"the record has an unknown schema ({fingerprint})", topic_id, offset) from None


def check_checkpoint(checkpoint: bytes, topic_id: str, offset: int) -> None:
    """Raise LaterFormat if its version is above those that this release reads."""
    if (version := int.from_bytes(checkpoint[:1])) > codec.VERSION:
        raise LaterFormat(f"the checkpoint has an unknown version ({version})", topic_id, offset)
