-- One order's size and place in its queue, with the time that each stood while the book was live.
WITH
    messages AS
    (
        SELECT
            ts_live, ts_chapter, ts_chapter_end, ts_recv, side, price,
            sumMap(priorities, size_changes) AS changes,
            argMaxIf(priority, step, order_id = {order_id:UInt64}) AS last_priority,
            countIf(order_id = {order_id:UInt64}) > 0 AS has_order
        FROM {{database}}._order_changes(
            feed = {feed:Name}, symbol = {symbol:Name}, start = {start:Time}, end = {end:Time},
            order_ids = [{order_id:UInt64}])
        GROUP BY ts_live, ts_chapter, ts_chapter_end, ts_recv, side, price
    ),
    -- After each message that touched its price.
    places AS
    (
        SELECT
            ts_live, side, price,
            greatest(ts_recv, ts_live) AS ts_from,
            leadInFrame(ts_recv, 1, ts_chapter_end)
                OVER (level ROWS BETWEEN CURRENT ROW AND 1 FOLLOWING) AS ts_until,
            sumMap(changes.1, changes.2) OVER (level ROWS UNBOUNDED PRECEDING) AS queue,
            anyLastOrNullIf(last_priority, has_order) OVER (level ROWS UNBOUNDED PRECEDING) AS priority,
            toUInt64(ifNull(indexOf(queue.1, priority), 0)) AS queue_position,
            toDecimal256(queue.2[queue_position], 18) AS size,
            toDecimal256(arraySum(arraySlice(queue.2, 1, queue_position)), 18) - size AS size_ahead
        FROM messages
        WINDOW level AS (PARTITION BY ts_live, ts_chapter, side, price ORDER BY ts_recv)
        QUALIFY queue_position > 0 AND ts_from < ts_until
    ),
    marked AS
    (
        SELECT
            ts_from, ts_until, side, price, size, queue_position, size_ahead,
            (ts_live, side, price, size, queue_position, size_ahead) AS place,
            (ts_from, place) != lagInFrame((ts_until, place)) OVER (ORDER BY ts_from ROWS 1 PRECEDING) AS is_new
        FROM places
    )
SELECT min(ts_from) AS ts_start, max(ts_until) AS ts_end, side, price, size, queue_position, size_ahead
FROM (SELECT *, sum(is_new) OVER (ORDER BY ts_from ROWS UNBOUNDED PRECEDING) AS nth FROM marked)
GROUP BY nth, side, price, size, queue_position, size_ahead
ORDER BY ts_start
