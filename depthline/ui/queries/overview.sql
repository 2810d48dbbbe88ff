-- Each book's last status and last live quote, and its level changes per second over the last minute.
WITH
    {end:DateTime64(9, 'UTC')} AS end,
    end - INTERVAL 1 MINUTE AS lately,
    books AS
    (
        SELECT
            feed, symbol, any(venue) AS venue, min(ts_recv) AS ts_first,
            argMax(s.status, ts_recv) AS status, argMax(s.reason, ts_recv) AS reason,
            argMaxIf(s.reason, ts_recv, s.status = 'live') = 'imported' AS is_imported
        FROM book_status AS s
        WHERE ts_recv < end
        GROUP BY feed, symbol
    ),
    live_quotes AS (SELECT * FROM stored_top_of_book WHERE status = 'live' AND ts_recv < end),
    quotes AS
    (
        SELECT feed, symbol, bid_price, bid_size, ask_price, ask_size
        FROM stored_top_of_book
        WHERE (feed, symbol, ts_recv) IN
        (
            SELECT feed, symbol, max(ts_recv) FROM live_quotes WHERE ts_recv >= lately GROUP BY feed, symbol
            UNION ALL
            -- Only the quiet books are searched further back.
            SELECT feed, symbol, max(ts_recv) FROM live_quotes
            WHERE (feed, symbol) IN
            (
                SELECT feed, symbol FROM books
                EXCEPT
                SELECT DISTINCT feed, symbol FROM live_quotes WHERE ts_recv >= lately
            )
            GROUP BY feed, symbol
        )
        LIMIT 1 BY feed, symbol
    ),
    rates AS
    (
        SELECT feed, symbol, sum(total_rows) AS changes
        FROM stored_book_diffs FINAL
        WHERE ts_recv >= lately AND ts_recv < end AND part = 0 AND NOT is_snapshot
        GROUP BY feed, symbol
    )
SELECT
    books.feed AS feed, venue, books.symbol AS symbol, ts_first, status, reason, is_imported,
    bid_price, bid_size, ask_price, ask_size,
    round(changes * 1e9 / dateDiff('nanosecond', greatest(ts_first, lately), end), 1) AS changes_per_second
FROM books
LEFT JOIN quotes USING (feed, symbol)
LEFT JOIN rates USING (feed, symbol)
ORDER BY feed, symbol
