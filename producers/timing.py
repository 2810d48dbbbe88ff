"""The producer's timeouts, intervals and backoff delays, in seconds."""

TICK_INTERVAL = 1.0
MAX_MISSED_TICKS = 10
"""A websocket that gives neither frame nor pong for this many ticks in a row is dead."""

VENUE_SILENCE = 3.0
"""With neither frame nor pong for this long, the venue is reported silent. A pong is due every tick."""
SILENCE_LEAD = 2.0
"""How much earlier that report is than a processor's own, which cannot tell venue from producer."""

FILLS_REPORT_INTERVAL = 2.0
"""A stream of fills is reported live about this often, on the evidence of a frame or a pong."""

CONNECT_TIMEOUT = 10.0
ACK_TIMEOUT = 5.0
"""For a subscription's acknowledgement or first book."""

REST_READ_TIMEOUT = 10.0
"""For the next bytes of a REST reply."""

CHECK_TIMEOUT = 10.0
"""A check times out after this long, retries included. A processor waits no longer."""
CHECK_PATIENCE = 2.0
"""The next check does not wait for one that has been unanswered for this long."""

LISTINGS_TIMEOUT = 3.0
"""The longest that a subscription waits for the metadata against which its symbol is checked."""
LISTINGS_MAX_AGE = 5.0

CLOCK_SETTLE_TIME = 60.0
"""A step of the system clock is followed once it has lasted this long."""

GRPC_SNAPSHOT_TIMEOUT = 30.0
GRPC_KEEPALIVE_INTERVAL = 30.0
GRPC_KEEPALIVE_TIMEOUT = 10.0

INITIAL_BACKOFF = 0.25
MAX_BACKOFF = 30.0
BACKOFF_RESET_AFTER = 10.0
"""Backoff is reset only after a connection that lasted this long."""

PERMANENT_ERROR_BACKOFF = 60.0
"""Even a permanent error is retried, since a plan or a listing may change."""

SECRET_POLL_INTERVAL = 0.5
"""During that wait, a secret that has changed is tried at once."""

RELOAD_RETRY_INTERVAL = 5.0

STALL_TIMEOUT = 15.0
"""The producer is not ready once no stream has worked, or Kafka has taken nothing, for this long."""

OVERSIZED_FRAME_BACKOFF = 5.0
"""The least delay after an oversized frame, which the next connection is likely to receive again."""

FUNDING_INTERVAL = 3600.0
FUNDING_DELAY = 30.0
"""How long after the hour its funding is fetched."""

STATISTICS_SUSPENSION = 3600.0
"""How long statistics are left out after the venue has twice dropped a socket that asked for them."""

HEARTBEAT_INTERVAL = 20.0
METADATA_REFRESH_INTERVAL = 600.0
LISTEN_KEY_RENEWAL_INTERVAL = 300.0
CLOSE_TIMEOUT = 1.0
"""For unsubscribing and the closing handshake."""
