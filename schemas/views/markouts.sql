-- One market's trades against its own book. The arguments are named first, since SHOW CREATE hides those of a call.
WITH
    {feed:Name} AS own_feed, {symbol:Name} AS own_symbol,
    {start:Time} AS ts_start, {end:Time} AS ts_end, {horizon:Duration} AS seconds
SELECT *
FROM {{database}}.cross_markouts(
    feed_a = own_feed, symbol_a = own_symbol, feed_b = own_feed, symbol_b = own_symbol,
    start = ts_start, end = ts_end, horizon = seconds)
