-- The share of orders that were filled, by the size ahead of them on arrival and their distance from the mid.
WITH
    [-inf, 0, 0.5, 1, 2, 5, 10, 20, 50, 100, inf] AS distances,
    tops AS
    (
        SELECT
            {feed:Name} AS feed, ts_start AS ts_top_start, ts_end AS ts_top_end, ts_live, ts_event,
            if(precedes_hole, NULL, mid) AS top_mid
        FROM {{database}}._mids_around(
            feed = {feed:Name}, symbol = {symbol:Name}, start = {start:Time}, end = {end:Time}, horizons = [0])
    ),
    by_venue_time AS
    (
        SELECT ts_live, ifNull(ts_event, ts_top_start) AS ts_top, argMax(tuple(top_mid), ts_top_start).1 AS block_mid
        FROM tops
        GROUP BY ts_live, ts_top
    ),
    arrivals AS
    (
        SELECT
            saw_removed, outcome, filled_size,
            if(ts_start < ts_top_end, block_mid, NULL) AS mid,
            -- Rounded, so that an order exactly on a bucket's edge stays there.
            round(if(side = 'bid', 1e4, -1e4) * toFloat64(mid - price) / nullIf(toFloat64(mid), 0), 9) AS distance,
            floor(round(log10(toFloat64(assumeNotNull(size_ahead))), 12)) AS magnitude
        FROM
        (
            SELECT {feed:Name} AS feed, ifNull(ts_event_start, ts_start) AS ts_block, *
            FROM {{database}}._order_lives(
                feed = {feed:Name}, symbol = {symbol:Name}, start = {start:Time}, end = {end:Time})
            WHERE saw_placed
        ) AS o
        ASOF LEFT JOIN tops ON o.feed = tops.feed AND ts_start >= ts_top_start
        -- A top of the order's own block already has its effect, and on a merged feed it may arrive first.
        ASOF LEFT JOIN by_venue_time ON tops.ts_live = by_venue_time.ts_live AND ts_block > ts_top
    )
SELECT
    roundDown(distance, distances) AS distance_from_bps,
    distances[indexOf(distances, distance_from_bps) + 1] AS distance_to_bps,
    toDecimal256(if(magnitude = -inf, '0', concat('1e', toString(magnitude))), 18) AS size_ahead_from,
    size_ahead_from * 10 AS size_ahead_to,
    count() AS orders,
    countIf(outcome = 'filled') AS filled,
    countIf(saw_removed AND ifNull(outcome, '') != 'filled' AND filled_size > 0) AS partly_filled,
    countIf(saw_removed AND outcome IS NULL) AS unexplained,
    countIf(NOT saw_removed) AS censored,
    filled / nullIf(orders - censored, 0) AS fill_rate,
    filled / orders AS min_fill_rate,
    (filled + censored) / orders AS max_fill_rate
FROM arrivals
GROUP BY distance_from_bps, size_ahead_from
ORDER BY distance_from_bps, size_ahead_from
