-- What each wallet traded in one market, as maker and as taker. The matches come from `trades`, which has no
-- one-sided fills and which more feeds have, and their fees from `executions`.
WITH
    sides AS
    (
        SELECT ts_event, trade_id, user, own_side, own_side = side AS is_taker, price, size, mids_after
        FROM {{database}}._trade_mids(
            feed = {feed:Name}, symbol = {symbol:Name}, book_feed = {feed:Name}, book_symbol = {symbol:Name},
            start = {start:Time}, end = {end:Time}, horizons = {horizons:Array(Float64)})
        ARRAY JOIN ['buy', 'sell'] AS own_side, [buyer, seller] AS user
    ),
    fees AS
    (
        SELECT ts_event, trade_id, user, toString(side) AS own_side, toNullable(fee) AS fee, fee_token
        FROM {{database}}.executions
        WHERE feed = {feed:Name} AND symbol = {symbol:Name}
            AND ts_recv >= {start:Time} - INTERVAL 1 MINUTE AND ts_recv < {end:Time} + INTERVAL 1 MINUTE
    ),
    wallets AS
    (
        WITH
            NOT is_taker AS is_maker,
            -- At each horizon, in the quote asset: what the wallet had gained, and the notional that has a mid.
            arrayMap(mid -> ifNull(toFloat64((mid - price) * size), 0) * if(own_side = 'buy', 1, -1), mids_after) AS gains,
            arrayMap(mid -> if(mid IS NULL, 0, toFloat64(price * size)), mids_after) AS priced,
            count(fee) = count() AS has_fees
        SELECT
            user, fee_token,
            countIf(is_maker) AS makes, countIf(is_taker) AS takes,
            sumIf(size, is_maker) AS made, sumIf(size, is_taker) AS taken,
            sumIf(price * size, is_maker) AS made_notional, sumIf(price * size, is_taker) AS taken_notional,
            if(has_fees, sum(fee * is_maker), NULL) AS maker_fees, if(has_fees, sum(fee * is_taker), NULL) AS taker_fees,
            sumForEach(gains * is_maker) AS maker_gains, sumForEach(priced * is_maker) AS maker_priced,
            sumForEach(gains * is_taker) AS taker_gains, sumForEach(priced * is_taker) AS taker_priced
        FROM sides
        LEFT JOIN fees USING (ts_event, trade_id, user, own_side)
        GROUP BY user, fee_token
    ),
    collection AS
    (
        SELECT
            sum(dateDiff('nanosecond', ts_start, ts_end)) / nullIf(dateDiff('nanosecond', {start:Time}, {end:Time}), 0)
                AS collected_share
        FROM {{database}}._trade_periods(feed = {feed:Name}, symbol = {symbol:Name}, start = {start:Time}, end = {end:Time})
    ),
    ifNull(makes + takes, 0) > 0 AS has_trades,
    (gains, priced) -> arrayMap((gain, notional) -> 1e4 * gain / nullIf(notional, 0), gains, priced) AS in_bps,
    (priced, whole) -> arrayMap(notional -> notional / nullIf(toFloat64(whole), 0), priced) AS shares
SELECT
    user, fee_token,
    if(has_trades, makes, NULL) AS maker_trades, if(has_trades, takes, NULL) AS taker_trades,
    if(has_trades, made, NULL) AS maker_volume, if(has_trades, taken, NULL) AS taker_volume,
    if(has_trades, made_notional, NULL) AS maker_notional, if(has_trades, taken_notional, NULL) AS taker_notional,
    maker_fees, taker_fees,
    in_bps(maker_gains, maker_priced) AS maker_markout_bps, in_bps(taker_gains, taker_priced) AS taker_markout_bps,
    shares(maker_priced, made_notional) AS maker_markout_share, shares(taker_priced, taken_notional) AS taker_markout_share,
    collected_share
-- With no trades, one row of NULLs says that some may have been missed.
FROM (SELECT *, 1 AS one FROM collection) AS c
LEFT JOIN (SELECT *, 1 AS one FROM wallets) AS w USING (one)
WHERE has_trades OR collected_share < 1
ORDER BY made_notional + taken_notional DESC, user, fee_token
