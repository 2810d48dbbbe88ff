"""The producer's timeouts, intervals and backoff delays, in seconds."""

TICK_INTERVAL = 1.0
MAX_MISSED_TICKS = 10
"""A websocket that gives neither frame nor pong for this many ticks in a row is dead."""

CONNECT_TIMEOUT = 10.0
ACK_TIMEOUT = 5.0
"""For a subscription's acknowledgement or first book."""

REST_READ_TIMEOUT = 10.0
"""For the next bytes of a REST reply."""

GRPC_SNAPSHOT_TIMEOUT = 30.0
GRPC_KEEPALIVE_INTERVAL = 30.0
GRPC_KEEPALIVE_TIMEOUT = 10.0

INITIAL_BACKOFF = 0.25
MAX_BACKOFF = 30.0
BACKOFF_RESET_AFTER = 10.0
"""Backoff is reset only after a connection that lasted this long."""

PERMANENT_ERROR_BACKOFF = 60.0
"""Even a permanent error is retried, since a plan or a listing may change."""

OVERSIZED_FRAME_BACKOFF = 5.0
"""The least delay after an oversized frame, which the next connection is likely to receive again."""

HEARTBEAT_INTERVAL = 20.0
METADATA_REFRESH_INTERVAL = 600.0
LISTEN_KEY_RENEWAL_INTERVAL = 300.0
CLOSE_TIMEOUT = 1.0
"""For unsubscribing and the closing handshake."""
