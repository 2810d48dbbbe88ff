-- One market's trades, with a book's mid before each happened, and its mids `horizons` seconds after each arrived.
-- A trade from before the book went live, which a venue may send on connecting, has neither.
-- Every look-up goes through one join, since ClickHouse would read the mids again for each further one.
WITH
    market AS
    (
        SELECT * FROM {{database}}.trades
        WHERE feed = {feed:String} AND symbol = {symbol:String}
            AND ts_recv >= {start:DateTime64(9, 'UTC')} AND ts_recv < {end:DateTime64(9, 'UTC')}
    ),
    (
        SELECT (argMax(toString(venue), ts_recv), argMax(is_sampled, ts_recv))
        FROM {{database}}._book_sources
        WHERE feed = {book_feed:String} AND symbol = {book_symbol:String}
            AND ts_recv >= {start:DateTime64(9, 'UTC')} - INTERVAL 61 MINUTE AND ts_recv < {end:DateTime64(9, 'UTC')}
    ) AS book,
    book.2 AS book_is_sampled,
    -- Two venues' clocks cannot be compared, so another venue's book goes by when it arrived.
    ifNull(book.1 = (SELECT CAST(venue, 'String') FROM market LIMIT 1), false) AS shares_clock,
    -- An ASOF join takes one key. This one sorts by a time, and then by another.
    (ts, tie) -> bitShiftLeft(toInt128(toUnixTimestamp64Nano(ts)), 64) + toUnixTimestamp64Nano(tie) AS sort_key,
    -- Each top twice: by when it arrived, and by when it happened. Then the venue's own quotes.
    mids AS
    (
        SELECT
            source, ts_start, ts_end, ts_live,
            if(shares_clock, ifNull(ts_event, ts_start), ts_start) AS ts_happened,
            -- A snapshot can be older than the tops before its outage.
            if(source = 'arrived', ts_start, greatest(ts_happened, ts_live - INTERVAL 1 NANOSECOND)) AS ts_from,
            if(source = 'happened' AND precedes_hole, NULL, mid) AS value
        FROM {{database}}._mids_around(
            feed = {book_feed:String}, symbol = {book_symbol:String},
            start = {start:DateTime64(9, 'UTC')}, end = {end:DateTime64(9, 'UTC')}, horizons = {horizons:Array(Float64)})
        ARRAY JOIN ['arrived', 'happened'] AS source
        UNION ALL
        SELECT
            'quoted', ts_recv, ts_recv, ts_recv, if(shares_clock, ifNull(ts_event, ts_recv), ts_recv) AS ts_happened,
            ts_happened, (bid_price + ask_price) * toDecimal32('0.5', 1)
        FROM {{database}}.stored_venue_quotes
        WHERE book_is_sampled AND feed = {book_feed:String} AND symbol = {book_symbol:String}
            AND ts_recv >= {start:DateTime64(9, 'UTC')} - INTERVAL 1 HOUR
            AND ts_recv < {end:DateTime64(9, 'UTC')} + INTERVAL 1 MINUTE
    ),
    -- A row for each mid that a trade needs. `nth` counts the horizons from 1.
    lookups AS
    (
        WITH
            -- A top of the trade's own block already has its effect.
            if(shares_clock, ts_event, least(ts_event, ts_recv)) - INTERVAL 1 NANOSECOND AS ts_before,
            arrayConcat([0], {horizons:Array(Float64)}) AS delays
        SELECT
            ts_recv, ts_event, trade_id, side, price, size, buyer, seller,
            nth, multiIf(nth = -2, 'quoted', nth = -1, 'happened', 'arrived') AS source,
            if(nth < 0, ts_before, ts_recv + toIntervalNanosecond(toInt64(round(delays[nth + 1] * 1e9)))) AS ts
        FROM market
        ARRAY JOIN range(if(book_is_sampled, -2, -1), toInt64(length(delays))) AS nth
    ),
    answers AS
    (
        SELECT
            ts_recv, ts_event, trade_id,
            any(side) AS side, any(price) AS price, any(size) AS size, any(buyer) AS buyer, any(seller) AS seller,
            anyIf(value, source = 'quoted') AS quote_mid, anyIf(ts_happened, source = 'quoted') AS ts_quote,
            anyIf(value, source = 'happened') AS top_mid, anyIf(ts_happened, source = 'happened') AS ts_top,
            anyIf(ts_live, source = 'happened') AS top_period,
            -- A miss, and a top that had ended, are left out.
            anyIfOrNull(ts_live, nth = 0 AND ts < ts_end) AS period,
            groupArrayIf(nth, nth >= 0 AND ts < ts_end AND value IS NOT NULL AS has_mid) AS nths,
            groupArrayIf(value, has_mid) AS mids_then, groupArrayIf(ts_live, has_mid) AS periods_then
        FROM lookups
        ASOF LEFT JOIN mids ON lookups.source = mids.source
            AND sort_key(ts, toDateTime64('2200-01-01', 9, 'UTC')) >= sort_key(ts_from, ts_start)
        GROUP BY ts_recv, ts_event, trade_id
    ),
    ifNull(ts_event >= period, false) AS was_live
SELECT
    ts_recv, ts_event, trade_id, side, price, size, buyer, seller,
    multiIf(
        NOT was_live OR top_period != period, NULL,
        NOT book_is_sampled, top_mid,
        top_mid IS NOT NULL AND (ts_quote >= ts_top OR quote_mid = top_mid), quote_mid,
        NULL) AS mid,
    arrayMap(
        nth -> if(was_live AND has(nths, 0) AND periods_then[indexOf(nths, nth)] = period, mids_then[indexOf(nths, nth)], NULL),
        arrayEnumerate({horizons:Array(Float64)})) AS mids_after
FROM answers
