-- Each of your own orders that has an event in a window, as it stood at the window's end.
WITH
    orders AS
    (
        SELECT
            *, {feed:Name} AS feed,
            multiIf(
                kind IN ('cancelled', 'expired', 'rejected'), kind,
                status = 'FILLED', 'filled',
                -- The matching engine gave up on what was left.
                status = 'CLOSED' OR matcher_result != 'OK', 'closed',
                status IN ('ACC', 'OPEN', 'PARTIALLY_FILLED', 'SCHEDULED_TO_CANCEL'), 'open',
                NULL) AS state,
            if(ifNull(state, 'open') = 'open', {end:Time}, ts_last) AS ts_until
        FROM {{database}}._own_orders(feed = {feed:Name}, start = {start:Time}, end = {end:Time})
    ),
    outages AS
    (
        SELECT *, {feed:Name} AS feed
        FROM {{database}}._account_outages(feed = {feed:Name}, start = '1970-01-01', end = {end:Time})
    )
SELECT
    account, symbol, order_hash, side, ts_first, ts_last, state, status, error,
    length(executions) AS fills, arraySum(executions.size) AS filled_size, arraySum(executions.quote) AS filled_quote_size,
    toFloat64(filled_quote_size) / nullIf(toFloat64(filled_size), 0) AS average_price,
    failed_size, missed_size,
    toBool(adds_up AND ifNull(outages.ts_end <= ts_first, true)) AS is_complete
FROM orders
ASOF LEFT JOIN outages ON orders.feed = outages.feed AND ts_until > outages.ts_start
ORDER BY ts_first, order_hash
