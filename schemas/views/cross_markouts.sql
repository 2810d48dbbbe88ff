-- One market's trades, against the mid of any book before each, and `horizon` seconds after it arrived.
SELECT
    ts_recv, ts_event, trade_id, toLowCardinality(side) AS side, price, size, mid, mids_after[1] AS mid_after,
    (price - mid) * if(side = 'buy', 2, -2) AS effective_spread,
    if(side = 'buy', 1e4, -1e4) * toFloat64(mid_after - price) / nullIf(toFloat64(price), 0) AS markout_bps,
    buyer, seller
FROM {{database}}._trade_mids(
    feed = {feed_a:Name}, symbol = {symbol_a:Name}, book_feed = {feed_b:Name}, book_symbol = {symbol_b:Name},
    start = {start:Time}, end = {end:Time}, horizons = [{horizon:Duration}])
ORDER BY ts_recv
