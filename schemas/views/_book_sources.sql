-- What kind of feed each snapshot of a live book came from. Every live period begins with one.
SELECT
    feed, venue, symbol, ts_recv, run,
    -- Hyperliquid's own feed sends whole books some seconds apart, and each move between them as a quote.
    venue = 'hyperliquid' AND depth_limit IS NOT NULL AS is_sampled,
    -- The venue's full-depth feeds have trades on a stream of their own, if at all.
    venue != 'hyperliquid' OR is_sampled AS has_trades_with_book
FROM {{database}}.stored_book_diffs
WHERE is_snapshot AND status = 'live' AND part = 0
