-- When this book's levels were live and its orders were not.
WITH
    live AS
    (
        SELECT ts_start AS ts_live, ts_end AS ts_down
        FROM _periods(
            topic = 'book-diffs', feed = {feed:String}, symbol = {symbol:String},
            start = {start:DateTime64(9, 'UTC')}, end = {end:DateTime64(9, 'UTC')})
        WHERE state = 'live'
    ),
    periods AS
    (
        SELECT *, countIf(state = 'live') OVER (ORDER BY ts_start ROWS UNBOUNDED PRECEDING) AS outage
        FROM _periods(
            topic = 'order-diffs', feed = {feed:String}, symbol = {symbol:String},
            start = {start:DateTime64(9, 'UTC')}, end = {end:DateTime64(9, 'UTC')})
    ),
    unknown AS
    (
        SELECT min(ts_start) AS ts_lost, max(ts_end) AS ts_found, argMin(state, ts_start) AS first_state
        FROM periods
        WHERE state != 'live'
        GROUP BY outage
    )
SELECT
    {feed:String} AS feed, {symbol:String} AS symbol,
    greatest(ts_live, ts_lost, {start:DateTime64(9, 'UTC')}) AS ts_start,
    least(ts_down, ts_found, {end:DateTime64(9, 'UTC')}) AS ts_end,
    'levels only' AS status,
    multiIf(
        first_state = 'missing', 'missing order messages: some were not stored',
        first_state = 'silent', 'no order messages: none was stored for {{presumed_down_seconds}} s',
        'orders ' || first_state || ': no source of orders was live') AS reason
FROM live CROSS JOIN unknown
WHERE ts_start < ts_end
ORDER BY ts_start
