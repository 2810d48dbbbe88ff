-- What your own executions in a window came to in each pair, from flat at its start, by average cost.
WITH
    (
        SELECT sum(dateDiff('nanosecond', ts_start, ts_end))
        FROM {{database}}._account_outages(feed = {feed:Name}, start = {start:Time}, end = {end:Time})
    ) AS outage_ns,
    -- A row for each execution, and one of size 0 for an order that has none.
    fills AS
    (
        SELECT
            account, symbol, adds_up, fill.ts AS ts, fill.size AS size, fill.quote AS quote,
            if(fill.side = 'buy', 1, -1) AS direction,
            sum(size * direction) OVER (PARTITION BY account, symbol ORDER BY ts ROWS UNBOUNDED PRECEDING) AS held
        FROM {{database}}._own_orders(feed = {feed:Name}, start = {start:Time}, end = {end:Time})
        LEFT ARRAY JOIN arrayFilter(f -> f.ts >= {start:Time} AND f.side != '', executions) AS fill
    ),
    -- A fill adds to the position at its own price, and each later one that reduces it keeps a share of that cost.
    costs AS
    (
        WITH
            held - size * direction AS held_before,
            if(sign(held) = sign(held_before), least(abs(held), abs(held_before)), 0) AS carried,
            if(held_before = 0, 1, toFloat64(carried) / toFloat64(abs(held_before))) AS kept
        SELECT
            *,
            if(size = 0, 0, toFloat64(abs(held) - carried) * toFloat64(quote) / toFloat64(size)) AS cost_added,
            -- A product, as a sum of logarithms. ClickHouse's `log` and `exp` are only approximate.
            exp2(sum(log2(kept)) OVER (
                PARTITION BY account, symbol ORDER BY ts DESC ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)) AS share_left
        FROM fills
    ),
    pairs AS
    (
        SELECT
            toNullable(account) AS account, toNullable(symbol) AS symbol,
            toNullable(countIf(size > 0)) AS fills, sumOrNull(size) AS volume, sumOrNull(quote) AS notional,
            sumOrNull(size * direction) AS position, -sumOrNull(quote * direction) AS quote_change,
            sum(cost_added * share_left) AS cost, min(adds_up) AS all_add_up
        FROM costs
        GROUP BY ALL
    )
SELECT
    account, symbol, fills, volume, notional, position, quote_change,
    cost / nullIf(toFloat64(abs(position)), 0) AS average_price,
    quote_change + toDecimal256(cost * sign(position), 18) AS realized_pnl,
    outage_seconds,
    toBool(outage_seconds = 0 AND ifNull(all_add_up, false)) AS is_complete
-- With no orders, one row of NULLs says that some may have been missed.
FROM (SELECT assumeNotNull(outage_ns) / 1e9 AS outage_seconds, 1 AS one) AS stream
LEFT JOIN (SELECT *, 1 AS one FROM pairs) AS p USING (one)
WHERE account IS NOT NULL OR outage_seconds > 0
ORDER BY account, symbol
