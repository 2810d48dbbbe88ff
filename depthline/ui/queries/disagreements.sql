-- When a merged book's legs differed, and which was overruled. From `ts_start` to `ts_end` the book may be wrong.
SELECT ts_recv, height, leg, ts_start, ts_end
FROM disagreements
WHERE feed = {feed:String} AND symbol = {symbol:String}
    AND ifNull(ts_start, ts_recv) < {end:DateTime64(9, 'UTC')}
    AND ifNull(ts_end, ts_recv) >= {start:DateTime64(9, 'UTC')}
ORDER BY ts_recv, height
