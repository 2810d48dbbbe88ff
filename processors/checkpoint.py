"""A stream's whole state as bytes.

The format is the fields of `Link`, `Books` and the decoder, by name, in MessagePack. A field with a default
may be added freely. Any other change, or one to the Avro rows that books hold, needs a new version.
"""

from typing import Any

import msgspec
from msgspec import Struct

from .books.collection import Books
from .books.ladder import Ladder
from .books.orders import Orders
from .decoders.registry import decoder_for
from .stream import Link, Stream

VERSION = 1


class Unusable(Exception):
    """The checkpoint is damaged, or another release's. The books can be had again from the venue."""


class _State(Struct):
    link: Link
    books: Books
    decoder: Any


def dump(stream: Stream) -> bytes:
    """Call between records, once the stream's messages have been taken."""
    state = _State(stream.link, stream.books, stream.decoder)
    return bytes([VERSION]) + msgspec.msgpack.encode(state, enc_hook=_plain)


def load(checkpoint: bytes) -> Stream:
    if checkpoint[:1] != bytes([VERSION]):
        raise Unusable(f"its version is {int.from_bytes(checkpoint[:1])}, and this release reads {VERSION}")
    try:
        state = msgspec.msgpack.decode(memoryview(checkpoint)[1:], type=_State, dec_hook=_revive)
        decoder = msgspec.convert(state.decoder, decoder_for(state.books.out.source), builtin_types=(bytes,))
    except Exception as error:  # garbage can fail in any of the hooks
        raise Unusable(f"it is damaged: {error!s:.200}") from None
    return Stream(state.link, state.books, decoder)


def _plain(value: object) -> object:
    if isinstance(value, Ladder):
        return value.levels
    assert isinstance(value, Orders)
    return value.resting, value.room, value.last_priority


def _revive(kind: type, plain: Any) -> object:
    if kind is Ladder:
        return Ladder(plain)
    resting, room, last_priority = plain
    shared: dict[bytes, bytes] = {}  # as they were before: many orders have one wallet, price or size
    share = shared.setdefault
    for order_id, (user, place, size, tail) in resting.items():
        resting[order_id] = (share(user, user), share(place, place), share(size, size), tail)
    return Orders(resting, room, last_priority)
