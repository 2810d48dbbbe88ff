-- One book's mids, as in `_standing_quotes`, for a window and each of `horizons` seconds from it.
-- It has at least a minute more on each side, since trades and tops may arrive in either order.
SELECT ts_start, ts_end, ts_live, ts_event, precedes_hole, (bid_price + ask_price) * toDecimal32('0.5', 1) AS mid
FROM {{database}}._standing_quotes(
    feed = {feed:String}, symbol = {symbol:String},
    start = {start:DateTime64(9, 'UTC')} + toIntervalSecond(floor(least(arrayMin({horizons:Array(Float64)}), 0)) - 60),
    end = {end:DateTime64(9, 'UTC')} + toIntervalSecond(ceil(greatest(arrayMax({horizons:Array(Float64)}), 0)) + 60))
