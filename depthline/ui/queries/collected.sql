-- The share of a period in which a feed collected this market's trades.
WITH {start:DateTime64(9, 'UTC')} AS start, {end:DateTime64(9, 'UTC')} AS end
SELECT sum(dateDiff('nanosecond', ts_start, ts_end)) / dateDiff('nanosecond', start, end) AS share
FROM _trade_periods(
    feed = {feed:String}, symbol = {symbol:String},
    start = {start:DateTime64(9, 'UTC')}, end = {end:DateTime64(9, 'UTC')})
