-- What was liquidated during each column. A sell closes a long position, and a buy a short one.
WITH {start:DateTime64(9, 'UTC')} AS start, {end:DateTime64(9, 'UTC')} AS end
SELECT
    intDiv(dateDiff('nanosecond', start, ts_recv), {step_ms:UInt32} * 1000000) AS column,
    side, sum(size) AS volume, argMax(price, size) AS largest_at
FROM liquidations
WHERE feed = {feed:String} AND symbol = {symbol:String} AND ts_recv >= start AND ts_recv < end
    -- Liquidations are stored by the venue's clock.
    AND ts_event BETWEEN start - INTERVAL 1 HOUR AND end + INTERVAL 1 HOUR
GROUP BY column, side
ORDER BY volume DESC
