-- The messages that make up a book at `ts`: from its last snapshot to its last complete message. No row if the book
-- was not live, if it had been silent for {{presumed_down_seconds}} s, or if a message is missing that may have
-- arrived by `ts`.
-- It agrees with _periods, and reads the table itself. Most of book_at's time goes on planning, so every nested view
-- and every function call counts: an INTERVAL is one more than `addSeconds`.
WITH
    {ts:DateTime64(9, 'UTC')} AS ts,
    (
        SELECT ts_recv
        FROM {{database}}.stored_{{diffs}} FINAL
        -- A live book publishes a snapshot at the start of every hour.
        WHERE feed = {feed:String} AND symbol = {symbol:String}
            AND is_snapshot AND ts_recv BETWEEN toStartOfHour(subtractMinutes(ts, 1)) AND ts
        GROUP BY ts_recv
        HAVING count() = max(parts)
        ORDER BY ts_recv DESC
        LIMIT 1
    ) AS ts_snapshot
SELECT min(ts_recv) AS ts_first, maxIf(ts_recv, is_past) AS ts_last, argMaxIf(height, seq, is_past) AS last_height
FROM
(
    SELECT ts_recv, is_snapshot, run, seq, status, height, ts_recv <= ts AS is_past
    FROM {{database}}.stored_{{diffs}} FINAL
    WHERE feed = {feed:String} AND symbol = {symbol:String}
        AND ts_recv BETWEEN ts_snapshot AND addSeconds(ts, {{presumed_down_seconds}})
        AND (is_snapshot OR ts_recv > ts_snapshot)
    GROUP BY ts_recv, is_snapshot, run, seq, status, height
    HAVING count() = max(parts)
)
HAVING (minIf(run, is_past) AS first_run) = maxIf(run, is_past)
    AND (maxIf(seq, is_past) + 1 AS next_seq) - minIf(seq, is_past) = countIf(is_past AND status = 'live')
    AND (addSeconds(ts_last, {{presumed_down_seconds}}) AS ts_silent) > ts
    AND (
        ts_last = ts OR (minIf((ts_recv, seq, run), NOT is_past) AS next).1 >= ts_silent
        OR next.2 = next_seq OR next.3 != first_run)
