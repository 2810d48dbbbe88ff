-- Each order that rested in one book during a window, once for each live period that saw it.
WITH
    queued AS
    (
        SELECT
            *,
            -- The queue before each change. A snapshot's rows are peers, so none is given a copy of it.
            sumMap(priorities, size_changes) OVER (
                PARTITION BY price, side, ts_chapter, ts_live ORDER BY if(is_snapshot, 0, step)
                RANGE BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS queue,
            arraySum(arraySlice(queue.2, 1, arrayCount(x -> x < priority, queue.1))) AS ahead
        FROM {{database}}._order_changes(
            feed = {feed:String}, symbol = {symbol:String},
            start = {start:DateTime64(9, 'UTC')}, end = {end:DateTime64(9, 'UTC')}, order_ids = [])
    ),
    lives AS
    (
        WITH
            ts_recv >= ts_live AS is_inside,
            is_inside AND action = 'update' AND size < previous_size AS shrinks,
            -- A partial fill has no status, nor has an amendment. But only the first in a queue can trade.
            ifNull(order_status = 'filled', ahead = 0 AND priority = previous_priority) AS trades
        SELECT
            ts_live, order_id,
            argMin((user, side, price, is_snapshot, ts_event, ts_placed, ahead), step) AS first,
            argMax((action, size, ts_event), step) AS last,
            argMax(tuple(CAST(order_status, 'Nullable(String)')), step).1 AS last_status,
            min(ts_recv) AS ts_seen, max(ts_recv) AS ts_last_seen, max(ts_chapter_end) AS ts_unseen,
            argMax(size, if(is_inside, -toInt64(step), toInt64(step))) AS first_size,
            sumIf(previous_size - size, shrinks AND size > 0 AND trades) AS partial_fills,
            sumIf(previous_size, shrinks AND size = 0) AS last_fill,
            max(is_snapshot AND ts_recv > ts_live AND size != previous_size) AS changed_unseen,
            any(ts_lost) AS ts_period_end
        FROM queued
        GROUP BY ts_live, order_id
    )
SELECT
    order_id, first.1 AS user, first.2 AS side,
    toDecimal256(first.3, 18) AS price, toDecimal256(first_size, 18) AS size,
    NOT first.4 AND ts_seen >= ts_live AS saw_placed,
    last.1 = 'remove' AS saw_removed,
    greatest(ts_seen, ts_live) AS ts_start,
    if(saw_removed, ts_last_seen, ts_unseen) AS ts_end,
    first.6 AS ts_placed,
    if(saw_placed, first.5, NULL) AS ts_event_start,
    if(saw_removed, last.3, NULL) AS ts_event_end,
    if(saw_removed, last_status, NULL) AS order_status,
    multiIf(
        ifNull(order_status = 'filled', saw_removed AND last.2 = 0), 'filled',
        order_status ILIKE '%cancel%', 'cancelled',
        NULL) AS outcome,
    -- An order that a later snapshot lacks, or has with another size, changed during a resync.
    if(
        changed_unseen OR (NOT saw_removed AND ts_unseen < ts_period_end), NULL,
        toDecimal256(if(outcome = 'filled', partial_fills + last_fill + last.2, partial_fills), 18)) AS filled_size,
    if(saw_placed, toDecimal256(first.7, 18), NULL) AS size_ahead
FROM lives
WHERE NOT saw_removed OR ts_last_seen >= ts_live
