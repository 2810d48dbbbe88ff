-- A perp's statistics on each feed of this venue: the last value in each column, and as column -1 the last in the
-- two hours before them. Settled funding is dated by the venue's clock, since it is fetched later.
WITH
    {start:DateTime64(9, 'UTC')} AS start,
    {end:DateTime64(9, 'UTC')} AS end,
    (SELECT any(toString(venue)) FROM book_status WHERE feed = {feed:String} AND symbol = {symbol:String}) AS own_venue
SELECT
    name, feed,
    if(ts < start, -1, intDiv(dateDiff('nanosecond', start, ts), {step_ms:UInt32} * 1000000)) AS column,
    min(ts) AS ts_first, max(ts) AS ts_last, argMax(reading, ts) AS value
FROM
(
    SELECT name, feed, ts_recv AS ts, reading
    FROM derivative_ticker
    ARRAY JOIN
        ['mark_price', 'funding_rate', 'open_interest'] AS name, [mark_price, funding_rate, open_interest] AS reading
    WHERE venue = own_venue AND symbol = {symbol:String} AND ts_recv >= start - INTERVAL 2 HOUR AND ts_recv < end
        AND reading IS NOT NULL
    UNION ALL
    SELECT 'settled_funding', feed, ts_event, funding_rate
    FROM funding
    WHERE venue = own_venue AND symbol = {symbol:String} AND ts_event >= start - INTERVAL 2 HOUR AND ts_event < end
)
GROUP BY name, feed, column
ORDER BY name, feed, column
