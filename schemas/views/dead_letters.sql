-- A cause may quote a library, whose wording can change between two replays. It is no part of a row's identity.
SELECT feed, venue, symbol, ts_recv, stage, topic, partition, offset, any(cause) AS cause, any(payload) AS payload
FROM {{database}}.stored_dead_letters
GROUP BY feed, venue, symbol, ts_recv, stage, topic, partition, offset
