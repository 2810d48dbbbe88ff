-- One book's order rows for each live period of a window, from the snapshot that the period rests on. A snapshot and
-- the changes up to the next one are a chapter. With `order_ids`, only the rows at those orders' prices.
-- Over a chapter, `sumMap(priorities, size_changes)` of one price's rows is its queue.
WITH
    toStartOfHour(greatest({start:DateTime64(9, 'UTC')} - INTERVAL 1 MINUTE, toDateTime64(0, 9, 'UTC'))) AS ts_first,
    messages AS
    (
        SELECT
            ts_recv, is_snapshot, total_rows,
            row_number() OVER so_far AS nth,
            maxIf(ts_recv, is_snapshot) OVER so_far AS ts_chapter,
            minOrNullIf(ts_recv, is_snapshot) OVER later AS ts_next_chapter
        FROM {{database}}._whole_messages(topic = 'order-diffs', feed = {feed:String}, symbol = {symbol:String})
        WHERE ts_recv >= ts_first AND ts_recv < {end:DateTime64(9, 'UTC')}
        WINDOW
            so_far AS (ORDER BY ts_recv, is_snapshot ROWS UNBOUNDED PRECEDING),
            later AS (ORDER BY ts_recv DESC, is_snapshot DESC ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
    ),
    -- A join needs an equality, so a period is listed for each hour in which one of its chapters can begin.
    live AS
    (
        SELECT
            greatest(ts_start, {start:DateTime64(9, 'UTC')}) AS ts_live,
            least(ts_end, {end:DateTime64(9, 'UTC')}) AS ts_lost,
            arrayJoin(range(toRelativeHourNum(ts_live - INTERVAL 1 HOUR), toRelativeHourNum(ts_lost) + 1)) AS hour
        FROM {{database}}._periods(
            topic = 'order-diffs', feed = {feed:String}, symbol = {symbol:String},
            start = {start:DateTime64(9, 'UTC')}, end = {end:DateTime64(9, 'UTC')})
        WHERE state = 'live' AND ts_live < ts_lost
    ),
    live_messages AS
    (
        SELECT
            ts_recv, is_snapshot, nth, ts_live, ts_lost, ts_chapter,
            least(ifNull(ts_next_chapter, ts_lost), ts_lost) AS ts_chapter_end
        FROM messages
        JOIN live ON toRelativeHourNum(ts_chapter) = hour
        WHERE total_rows > 0 AND ts_recv < ts_lost AND ts_chapter_end > ts_live
    ),
    changes AS
    (
        SELECT
            ts_recv, ts_event, is_snapshot, position, action, order_id, user, side, priority, order_status, ts_placed,
            -- Half as wide as the stored decimals, and enough for any price or level.
            toDecimal128(d.price, 18) AS price, toDecimal128(d.size, 18) AS size
        FROM {{database}}.order_diffs AS d
        WHERE feed = {feed:String} AND symbol = {symbol:String}
            AND ts_recv >= ts_first AND ts_recv < {end:DateTime64(9, 'UTC')}
    )
SELECT
    ts_live, ts_lost, ts_chapter, ts_chapter_end, ts_recv, ts_event, is_snapshot,
    -- The message, part and row as one number, which a RANGE frame needs. A part has far fewer than 2^16 rows.
    bitShiftLeft(nth, 32) + bitShiftRight(position, 16) + position % 65536 AS step,
    action, order_id, user, side, price, size, priority, order_status, ts_placed,
    lagInFrame(size, 1, size) OVER previous AS previous_size,
    lagInFrame(priority, 1, priority) OVER previous AS previous_priority,
    if(action = 'update', [previous_priority, priority], [priority]) AS priorities,
    multiIf(action = 'update', [-previous_size, size], action = 'add', [size], [-size]) AS size_changes
FROM changes
JOIN live_messages USING (ts_recv, is_snapshot)
WHERE empty({order_ids:Array(UInt64)}) OR price IN (
    SELECT price FROM changes WHERE notEmpty({order_ids:Array(UInt64)}) AND has({order_ids:Array(UInt64)}, order_id))
WINDOW previous AS (PARTITION BY order_id, ts_live ORDER BY step ROWS 1 PRECEDING)
