-- One book's price levels at a moment, best first. No rows if it was not live.
WITH
(
    SELECT (any(ts_first), any(ts_last), any(last_height))
    FROM {{database}}._live_span_of_book_diffs(
        feed = {feed:String}, symbol = {symbol:String}, ts = {ts:Time})
) AS span
SELECT
    feed, any(venue) AS venue, symbol, span.2 AS ts_recv, span.3 AS height, any(depth_limit) AS depth_limit,
    side, price, argMax(level_size, d.ts_recv) AS size, argMax(tuple(level_orders), d.ts_recv).1 AS orders
FROM {{database}}.stored_book_diffs AS d FINAL
-- Column by column, which is quicker to plan than `levels` as a whole.
ARRAY JOIN `levels.side` AS side, `levels.price` AS price, `levels.size` AS level_size, `levels.orders` AS level_orders
-- Changes that came with the snapshot are already in it.
WHERE feed = {feed:Name} AND symbol = {symbol:Name}
    AND d.ts_recv BETWEEN span.1 AND span.2 AND is_snapshot = (d.ts_recv = span.1)
GROUP BY feed, symbol, side, price
HAVING size > 0
ORDER BY side, if(side = 'bid', -price, price)
