-- Each order of one feed's account that has an event in a window, with its last report before `end`.
-- `executions` are those before `end`, less what failed rollups undid, however late those came.
-- `adds_up` is false if the order's events show that one of them was missed.
WITH
    {end:DateTime64(9, 'UTC')} AS ts_end,
    events AS
    (
        SELECT *, ifNull(quote_size, toDecimal256(price * size, 18)) AS quote
        FROM {{database}}.fills
        WHERE feed = {feed:String} AND (
            kind IN ('accepted', 'execution', 'cancelled', 'expired', 'rejected', 'failed_rollup')
            OR kind = 'other' AND order_hash IS NOT NULL)
    ),
    (ts, side, price, size, quote) -> CAST(
        (ts, ifNull(side, ''), ifNull(price, 0), ifNull(size, 0), ifNull(quote, 0)),
        'Tuple(ts DateTime64(9, \'UTC\'), side String, price Decimal(76, 18), size Decimal(76, 18), quote Decimal(76, 18))'
    ) AS amount,
    orders AS
    (
        WITH kind = 'execution' AS is_execution, kind = 'failed_rollup' AS is_failure
        SELECT
            account, order_hash, max(toString(symbol)) AS pair, max(toString(side)) AS order_side,
            min(ts_recv) AS ts_first, maxIf(ts_recv, ts_recv < ts_end) AS ts_last,
            argMaxIf((toString(kind), toString(status), matcher_result, error), ts_recv, ts_recv < ts_end AND NOT is_failure)
                AS report,
            arraySort(groupArrayIf(amount(ts_recv, side, price, size, quote), is_execution)) AS executed,
            arraySort(groupArrayIf(amount(ts_recv, side, price, size, quote), is_failure)) AS failures,
            countIf(is_execution AND side IS NULL OR is_failure AND (size IS NULL OR quote IS NULL)) AS unreadable,
            greatest(max(ifNull(total_size, 0)) - arraySum(executed.size), 0) AS missed_size
        FROM events
        WHERE ifNull(order_hash, '') IN
            (SELECT ifNull(order_hash, '') FROM events WHERE ts_recv >= {start:DateTime64(9, 'UTC')} AND ts_recv < ts_end)
        GROUP BY account, order_hash, if(order_hash IS NULL, toString(symbol), '')
    ),
    -- A failure names only its order. It undoes the latest execution of its price and size, or else part of the
    -- latest that is large enough, since one report can sum several matches. 0 if there is none.
    (fills, failure) -> ifNull(
        nullIf(arrayLastIndex(f -> f.ts < failure.ts AND f.price = failure.price AND f.size = failure.size, fills), 0),
        arrayLastIndex(f -> f.ts < failure.ts AND f.size >= failure.size, fills)) AS undone_by,
    (fill, failure) -> amount(
        fill.ts, fill.side,
        divideDecimal(fill.quote - failure.quote, if(fill.size = failure.size, 1, fill.size - failure.size), 18),
        fill.size - failure.size, fill.quote - failure.quote) AS remainder,
    (fills, failure, nth) -> if(
        nth = 0, fills,
        arrayConcat(arraySlice(fills, 1, nth - 1), [remainder(fills[nth], failure)], arraySlice(fills, nth + 1))) AS undo,
    arrayFold((fills, failure) -> undo(fills, failure, undone_by(fills, failure)), failures, executed) AS netted
SELECT
    account, order_hash, pair AS symbol, order_side AS side, ts_first, ts_last,
    report.1 AS kind, report.2 AS status, report.3 AS matcher_result, report.4 AS error,
    arrayFilter(fill -> fill.ts < ts_end AND fill.size > 0, netted) AS executions,
    arraySum(arrayFilter(fill -> fill.ts < ts_end, executed).size) - arraySum(executions.size) AS failed_size,
    missed_size,
    missed_size = 0 AND unreadable = 0 AND arraySum(executed.size) - arraySum(netted.size) = arraySum(failures.size) AS adds_up
FROM orders
