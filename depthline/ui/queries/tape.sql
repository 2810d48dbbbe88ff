-- The last trades before a moment.
WITH {start:DateTime64(9, 'UTC')} AS start, {end:DateTime64(9, 'UTC')} AS end
SELECT ts_recv, side, price, size
FROM trades
WHERE feed = {feed:String} AND symbol = {symbol:String} AND ts_recv >= start AND ts_recv < end
    -- Trades are stored by the venue's clock.
    AND ts_event BETWEEN start - INTERVAL 1 HOUR AND end + INTERVAL 1 HOUR
ORDER BY ts_recv DESC, seq DESC
LIMIT {trades:UInt16}
