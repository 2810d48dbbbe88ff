from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class StreamType(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    UNKNOWN: _ClassVar[StreamType]
    TRADES: _ClassVar[StreamType]
UNKNOWN: StreamType
TRADES: StreamType

class SubscribeRequest(_message.Message):
    __slots__ = ("subscribe", "ping")
    SUBSCRIBE_FIELD_NUMBER: _ClassVar[int]
    PING_FIELD_NUMBER: _ClassVar[int]
    subscribe: StreamSubscribe
    ping: Timestamp
    def __init__(self, subscribe: _Optional[_Union[StreamSubscribe, _Mapping]] = ..., ping: _Optional[_Union[Timestamp, _Mapping]] = ...) -> None: ...

class StreamSubscribe(_message.Message):
    __slots__ = ("stream_type", "start_block", "filters", "filter_name")
    class FiltersEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: FilterValues
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[FilterValues, _Mapping]] = ...) -> None: ...
    STREAM_TYPE_FIELD_NUMBER: _ClassVar[int]
    START_BLOCK_FIELD_NUMBER: _ClassVar[int]
    FILTERS_FIELD_NUMBER: _ClassVar[int]
    FILTER_NAME_FIELD_NUMBER: _ClassVar[int]
    stream_type: StreamType
    start_block: int
    filters: _containers.MessageMap[str, FilterValues]
    filter_name: str
    def __init__(self, stream_type: _Optional[_Union[StreamType, str]] = ..., start_block: _Optional[int] = ..., filters: _Optional[_Mapping[str, FilterValues]] = ..., filter_name: _Optional[str] = ...) -> None: ...

class FilterValues(_message.Message):
    __slots__ = ("values",)
    VALUES_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, values: _Optional[_Iterable[str]] = ...) -> None: ...

class Timestamp(_message.Message):
    __slots__ = ("timestamp",)
    TIMESTAMP_FIELD_NUMBER: _ClassVar[int]
    timestamp: int
    def __init__(self, timestamp: _Optional[int] = ...) -> None: ...

class SubscribeUpdate(_message.Message):
    __slots__ = ("data", "pong")
    DATA_FIELD_NUMBER: _ClassVar[int]
    PONG_FIELD_NUMBER: _ClassVar[int]
    data: StreamResponse
    pong: Timestamp
    def __init__(self, data: _Optional[_Union[StreamResponse, _Mapping]] = ..., pong: _Optional[_Union[Timestamp, _Mapping]] = ...) -> None: ...

class StreamResponse(_message.Message):
    __slots__ = ("block_number", "timestamp", "data")
    BLOCK_NUMBER_FIELD_NUMBER: _ClassVar[int]
    TIMESTAMP_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    block_number: int
    timestamp: int
    data: bytes
    def __init__(self, block_number: _Optional[int] = ..., timestamp: _Optional[int] = ..., data: _Optional[bytes] = ...) -> None: ...
