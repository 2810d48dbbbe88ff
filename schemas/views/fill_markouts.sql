-- Where one book's mid was `horizon` seconds after each of your own executions arrived.
WITH
    mids AS
    (
        SELECT *, {feed:Name} AS feed
        FROM {{database}}._mids_around(
            feed = {feed:Name}, symbol = {symbol:Name},
            start = {start:Time}, end = {end:Time}, horizons = [{horizon:Duration}])
    ),
    own AS
    (
        SELECT
            {feed:Name} AS feed, account, order_hash, adds_up,
            fill.ts AS ts_recv, ts_recv + toIntervalNanosecond(toInt64(round({horizon:Duration} * 1e9))) AS ts_after,
            CAST(fill.side, 'LowCardinality(Nullable(String))') AS side,
            toNullable(fill.price) AS price, toNullable(fill.size) AS size
        FROM {{database}}._own_orders(feed = {feed:Name}, start = {start:Time}, end = {end:Time})
        ARRAY JOIN executions AS fill
        -- A fill names its pair, but not which of the pair's two books.
        WHERE symbol = replaceRegexpOne({symbol:Name}, ':router$', '')
            AND ts_recv >= {start:Time} AND ts_recv < {end:Time} AND fill.side != ''
    ),
    (
        SELECT count() FROM {{database}}._account_outages(feed = {feed:Name}, start = {start:Time}, end = {end:Time})
    ) AS outages
SELECT
    ts_recv, account, order_hash, side, price, size,
    -- A miss, a quote that had ended, and one from another live period all give NULL.
    if(ts_recv < before.ts_end, before.mid, NULL) AS mid,
    if(mid IS NOT NULL AND ts_after < after.ts_end AND after.ts_live = before.ts_live, after.mid, NULL) AS mid_after,
    (price - mid) * if(side = 'buy', 2, -2) AS effective_spread,
    if(side = 'buy', 1e4, -1e4) * toFloat64(mid_after - price) / nullIf(toFloat64(price), 0) AS markout_bps,
    toBool(adds_up AND assumeNotNull(outages) = 0) AS is_complete
FROM own
ASOF LEFT JOIN mids AS before ON own.feed = before.feed AND ts_recv >= before.ts_start
ASOF LEFT JOIN mids AS after ON own.feed = after.feed AND ts_after >= after.ts_start
ORDER BY ts_recv
