-- The periods of a window in which one market's book was live, or its trades were collected, or both.
-- A feed whose trades come with its book collects while the book is live, unless they were refused. Any other
-- collects while one of its legs says `live`, as does an imported one. An empty symbol stands for every symbol.
WITH
    statuses AS
    (
        SELECT
            status, ts_recv AS ts_from,
            ts_recv + INTERVAL {{presumed_down_seconds}} SECOND AS ts_expired,
            leadInFrame(toNullable(ts_recv))
                OVER (PARTITION BY leg, symbol ORDER BY ts_recv ROWS BETWEEN CURRENT ROW AND 1 FOLLOWING) AS ts_next,
            -- Only a later row proves that the collector was still running.
            multiIf(ts_next <= ts_expired, assumeNotNull(ts_next), status = 'refused', ts_expired, ts_from) AS ts_held,
            min(ts_missing_since) OVER (PARTITION BY leg, symbol ORDER BY ts_recv DESC ROWS UNBOUNDED PRECEDING) AS ts_void,
            if(status = 'live' AND ts_void < ts_held, greatest(ts_from, assumeNotNull(ts_void)), ts_held) AS ts_until
        FROM {{database}}.trade_status
        WHERE feed = {feed:String} AND symbol IN ({symbol:String}, '')
            AND ts_recv >= {start:DateTime64(9, 'UTC')} - INTERVAL {{presumed_down_seconds}} SECOND
            AND ts_recv <= {end:DateTime64(9, 'UTC')} + INTERVAL 1 DAY
            AND (ts_recv <= {end:DateTime64(9, 'UTC')} + INTERVAL {{presumed_down_seconds}} SECOND OR ts_missing_since IS NOT NULL)
    ),
    spans AS
    (
        SELECT toString(status) AS state, ts_from, ts_until FROM statuses
        UNION ALL
        SELECT 'book', ts_start, ts_end
        FROM
        (
            SELECT * FROM {{database}}._periods(
                topic = 'book-diffs', feed = {feed:String}, symbol = {symbol:String},
                start = {start:DateTime64(9, 'UTC')}, end = {end:DateTime64(9, 'UTC')})
            WHERE state = 'live'
        )
    ),
    edges AS
    (
        SELECT ts, state, change, NULL AS has_trades_with_book
        FROM spans
        ARRAY JOIN [ts_from, ts_until] AS ts, [1, -1] AS change
        UNION ALL
        -- A feed's type can change under its name. This reaches back as far as `_periods` does.
        SELECT
            ts_recv, '', 0,
            has_trades_with_book AND run NOT IN (
                SELECT run FROM {{database}}.stored_book_status
                WHERE feed = {feed:String} AND symbol = {symbol:String} AND reason = 'imported')
        FROM {{database}}._book_sources
        WHERE feed = {feed:String} AND symbol = {symbol:String}
            AND ts_recv >= {start:DateTime64(9, 'UTC')} - INTERVAL 61 MINUTE AND ts_recv < {end:DateTime64(9, 'UTC')}
    ),
    moments AS
    (
        SELECT DISTINCT
            ts,
            sumIf(change, state = 'book') OVER so_far > 0 AS is_live,
            if(
                ifNull(anyLast(has_trades_with_book) OVER so_far, false),
                is_live AND sumIf(change, state = 'refused') OVER so_far = 0,
                sumIf(change, state = 'live') OVER so_far > 0) AS is_collected
        FROM edges
        WINDOW so_far AS (ORDER BY ts RANGE UNBOUNDED PRECEDING)
    ),
    turns AS
    (
        SELECT * FROM moments
        QUALIFY (is_live, is_collected) != lagInFrame((is_live, is_collected)) OVER (ORDER BY ts ROWS 1 PRECEDING)
    )
SELECT
    greatest(ts, {start:DateTime64(9, 'UTC')}) AS ts_start,
    least(
        leadInFrame(ts) OVER (ORDER BY ts ROWS BETWEEN CURRENT ROW AND 1 FOLLOWING),
        {end:DateTime64(9, 'UTC')}) AS ts_end,
    is_live, is_collected
FROM turns
QUALIFY (is_live OR is_collected) AND ts_start < ts_end
