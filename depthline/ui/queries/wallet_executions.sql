-- One wallet's last executions in a period.
WITH {start:DateTime64(9, 'UTC')} AS start, {end:DateTime64(9, 'UTC')} AS end
SELECT ts_recv, side, is_taker, price, size, fee, fee_token, closed_pnl, direction, order_id, count() OVER () AS total
FROM executions
WHERE feed = {feed:String} AND symbol = {symbol:String} AND user = lower({wallet:String})
    AND ts_recv >= start AND ts_recv < end
    -- Executions are stored by the venue's clock.
    AND ts_event BETWEEN start - INTERVAL 1 HOUR AND end + INTERVAL 1 HOUR
ORDER BY ts_recv DESC, seq DESC
LIMIT 200
