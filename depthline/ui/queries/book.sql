-- When one book began, when it was last live up to a moment, and what kind of feed it is from.
WITH
    (
        SELECT maxOrNull(ts_recv) FROM
        (
            SELECT ts_recv FROM stored_book_diffs
            WHERE feed = {feed:String} AND symbol = {symbol:String}
                AND status = 'live' AND ts_recv <= {ts:DateTime64(9, 'UTC')}
            ORDER BY ts_recv DESC
            LIMIT 1
        )
    ) AS ts_live,
    ifNull(ts_live, {ts:DateTime64(9, 'UTC')}) AS ts_near
SELECT
    (
        SELECT minOrNull(ts_recv) FROM book_status WHERE feed = {feed:String} AND symbol = {symbol:String}
    ) AS first,
    ts_live AS last_live,
    -- Not EXISTS, which ClickHouse 25.8.2 gets wrong.
    (
        SELECT count() FROM
        (
            SELECT 1 FROM stored_order_diffs WHERE feed = {feed:String} AND symbol = {symbol:String} LIMIT 1
        )
    ) AS has_orders,
    (
        SELECT count() > 0 FROM stored_leg_status WHERE feed = {feed:String} AND symbol = {symbol:String}
    ) AS is_merged,
    (
        SELECT argMax(reason, ts_recv) = 'imported' FROM book_status
        WHERE feed = {feed:String} AND symbol = {symbol:String}
            AND status = 'live' AND ts_recv <= {ts:DateTime64(9, 'UTC')}
    ) AS is_imported,
    -- A feed without trades uses those of another feed from the same venue.
    (
        SELECT argMin(feed, (feed != {feed:String}, feed)) FROM
        (
            SELECT DISTINCT feed FROM stored_trades
            WHERE symbol = {symbol:String}
                AND ts_event BETWEEN ts_near - INTERVAL 1 DAY AND ts_near + INTERVAL 1 HOUR
                AND venue IN (SELECT venue FROM book_status WHERE feed = {feed:String})
        )
    ) AS trades_feed
