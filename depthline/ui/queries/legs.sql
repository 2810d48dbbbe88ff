-- Each period in which a merged book's leg was live, or was not, with its first cause. A period that reaches beyond
-- the window keeps its true times, and `ts_end` is NULL while it lasts.
WITH changes AS
(
    SELECT
        leg, ts_recv, status, reason,
        multiIf(status = 'live', 'live', startsWith(reason, 'removed:'), 'removed', 'outage') AS state
    FROM leg_status
    WHERE feed = {feed:String} AND symbol = {symbol:String}
    QUALIFY state != lagInFrame(state) OVER (PARTITION BY leg ORDER BY ts_recv ROWS 1 PRECEDING)
)
SELECT
    leg, ts_recv AS ts_start,
    leadInFrame(toNullable(ts_recv))
        OVER (PARTITION BY leg ORDER BY ts_recv ROWS BETWEEN CURRENT ROW AND 1 FOLLOWING) AS ts_end,
    status, reason
FROM changes
QUALIFY state != 'removed' AND ts_start < {end:DateTime64(9, 'UTC')}
    AND (ts_end IS NULL OR ts_end > {start:DateTime64(9, 'UTC')})
ORDER BY leg, ts_start
