-- The spans of a window in which one feed's private stream was not connected, so that its events are lost.
SELECT
    greatest(ts_recv, {start:DateTime64(9, 'UTC')}) AS ts_start,
    leadInFrame(ts_recv, 1, {end:DateTime64(9, 'UTC')})
        OVER (ORDER BY ts_recv, run, seq ROWS BETWEEN CURRENT ROW AND 1 FOLLOWING) AS ts_end
FROM
(
    SELECT ts_recv, run, seq, kind = 'outage' AS is_outage
    FROM {{database}}.fills
    WHERE feed = {feed:String} AND kind IN ('outage', 'connected') AND ts_recv < {end:DateTime64(9, 'UTC')}
    UNION ALL
    -- All time before the first connection.
    SELECT toDateTime64(0, 9, 'UTC'), 0, 0, true
)
QUALIFY is_outage AND ts_start < ts_end
