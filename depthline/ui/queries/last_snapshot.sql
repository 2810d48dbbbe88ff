-- Where to look for the start of an outage: after the book's last snapshot, or else at its first status.
SELECT
    (
        SELECT maxOrNull(ts_recv) FROM
        (
            SELECT ts_recv FROM stored_book_diffs
            WHERE feed = {feed:String} AND symbol = {symbol:String}
                AND is_snapshot AND status = 'live' AND ts_recv < {ts:DateTime64(9, 'UTC')}
            ORDER BY ts_recv DESC
            LIMIT 1
        )
    ) AS snapshot,
    (SELECT min(ts_recv) FROM book_status WHERE feed = {feed:String} AND symbol = {symbol:String}) AS first
