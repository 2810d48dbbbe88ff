-- One market's trades in bars, by the venue's clock, so that a trade that was sent late is in its own bar.
WITH
    greatest(toInt64(round({step:Duration} * 1e9)), 1) AS step_ns,
    bars AS
    (
        SELECT
            intDiv(toUnixTimestamp64Nano(ts_event), step_ns) AS nth,
            count() AS counted,
            argMinOrNull(price, (ts_event, ts_recv, seq)) AS open, maxOrNull(price) AS high,
            minOrNull(price) AS low, argMaxOrNull(price, (ts_event, ts_recv, seq)) AS close,
            sum(size) AS base, sum(if(side = 'buy', size, -size)) AS signed, sum(price * size) AS quote
        FROM {{database}}.trades
        WHERE feed = {feed:Name} AND symbol = {symbol:Name}
            AND ts_event >= {start:Time} AND ts_event < {end:Time}
        GROUP BY nth
    ),
    covered AS
    (
        WITH
            toUnixTimestamp64Nano(ts_start) AS ns_start, toUnixTimestamp64Nano(ts_end) AS ns_end,
            least(ns_end, (nth + 1) * step_ns) - greatest(ns_start, nth * step_ns) AS ns
        SELECT nth, sumIf(ns, is_live) AS live_ns, sumIf(ns, is_collected) AS collected_ns
        FROM {{database}}._collection_periods(
            feed = {feed:Name}, symbol = {symbol:Name}, start = {start:Time}, end = {end:Time})
        ARRAY JOIN range(intDiv(ns_start, step_ns), intDiv(ns_end - 1, step_ns) + 1) AS nth
        GROUP BY nth
    ),
    dateDiff('nanosecond', greatest(ts, {start:Time}), ts_end) AS bar_ns,
    -- No trades while they were collected is a volume of 0. At any other time it is not known.
    collected_share > 0 OR ifNull(counted, 0) > 0 AS is_known
SELECT
    ts, ifNull(live_ns, 0) / bar_ns AS live_share, open, high, low, close,
    if(is_known, ifNull(counted, 0), NULL) AS trades,
    if(is_known, ifNull(base, 0), NULL) AS volume,
    if(is_known, ifNull(signed, 0), NULL) AS signed_volume,
    if(is_known, ifNull(quote, 0), NULL) AS notional,
    toFloat64(notional) / nullIf(toFloat64(volume), 0) AS vwap,
    ts_end,
    ifNull(collected_ns, 0) / bar_ns AS collected_share
FROM {{database}}._steps(start = {start:Time}, end = {end:Time}, step = {step:Duration}) AS steps
LEFT JOIN bars ON steps.nth = bars.nth
LEFT JOIN covered ON steps.nth = covered.nth
ORDER BY ts
