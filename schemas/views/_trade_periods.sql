-- The spans of a window in which one market's trades were collected. No two overlap or touch.
SELECT min(ts_from) AS ts_start, max(ts_until) AS ts_end
FROM
(
    SELECT
        ts_start AS ts_from, ts_end AS ts_until,
        -- Periods that touch have the same time uncollected before them.
        toUnixTimestamp64Nano(ts_end)
            - sum(dateDiff('nanosecond', ts_start, ts_end)) OVER (ORDER BY ts_start ROWS UNBOUNDED PRECEDING) AS span
    FROM {{database}}._collection_periods(
        feed = {feed:String}, symbol = {symbol:String},
        start = {start:DateTime64(9, 'UTC')}, end = {end:DateTime64(9, 'UTC')})
    WHERE is_collected
)
GROUP BY span
ORDER BY ts_start
