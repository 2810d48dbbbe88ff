-- Each order that rested in one book during a window, once for each live period that saw it.
-- Its parameters are named here so that SHOW CREATE has them: ClickHouse hides the arguments of a nested call.
WITH {feed:Name} AS feed_name, {symbol:Name} AS symbol_name, {start:Time} AS ts_from, {end:Time} AS ts_until
SELECT
    order_id, user, side, price, size, ts_start, ts_end,
    toBool(NOT (saw_placed AND saw_removed)) AS is_censored,
    if(is_censored, NULL, dateDiff('nanosecond', ts_start, ts_end) / 1e9) AS seconds,
    order_status, outcome, ts_placed,
    dateDiff('nanosecond', ifNull(ts_placed, ts_event_start), ts_event_end) / 1e9 AS lifetime_seconds,
    filled_size, size_ahead
FROM {{database}}._order_lives(feed = feed_name, symbol = symbol_name, start = ts_from, end = ts_until)
ORDER BY ts_start, order_id
