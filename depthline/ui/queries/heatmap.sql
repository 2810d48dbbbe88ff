-- The size resting in each row of prices as each column begins. NULL where the book was not live.
-- A column reads only the messages from its last snapshot on, so a long period costs far less than all its changes.
WITH
    {start:DateTime64(9, 'UTC')} AS start, {step_ms:UInt32} * 1000000 AS step, {columns:UInt16} AS columns,
    {low:Decimal(76, 18)} AS low, {height:Decimal(76, 18)} AS row_height, {rows:UInt16} AS rows,
    start + toIntervalNanosecond((columns - 1) * step) AS ts_last,
    -- The first column that sees a message, and its place in time: a snapshot follows the changes that came with it.
    (ts -> least(columns, intDiv(greatest(dateDiff('nanosecond', start, ts), 0) + step - 1, step))) AS column_of,
    ((ts, snapshot) -> 2 * toUInt64(toUnixTimestamp64Nano(ts)) + snapshot) AS place_of,
    -- A live book publishes a snapshot at the start of every hour.
    toStartOfHour(greatest(start - INTERVAL 1 MINUTE, toDateTime64(0, 9, 'UTC'))) AS ts_first,
    -- For each column, the place of the last whole snapshot since the column before, or 0.
    assumeNotNull((
        SELECT maxResample(0, {columns:UInt16}, 1)(place_of(ts_recv, true), column_of(ts_recv))
        FROM
        (
            SELECT ts_recv FROM stored_book_diffs
            WHERE feed = {feed:String} AND symbol = {symbol:String} AND is_snapshot AND ts_recv BETWEEN ts_first AND ts_last
            GROUP BY ts_recv
            HAVING uniqExact(part) = max(parts)
        )
    )) AS snapshots,
    arrayMap(n -> arrayFirst(later -> later > n AND (later = columns OR snapshots[later + 1] > 0), range(columns + 1)), range(columns)) AS next_snapshot,
    (
        SELECT groupArrayArray(range(column_of(ts_start), column_of(ts_end)))
        FROM gaps(
            feed = {feed:String}, symbol = {symbol:String},
            start = {start:DateTime64(9, 'UTC')},
            end = {start:DateTime64(9, 'UTC')} + toIntervalMillisecond({columns:UInt16} * {step_ms:UInt32}))
    ) AS blank,
    levels AS
    (
        SELECT side, price, column_of(ts_recv) AS since, argMax(size, place_of(ts_recv, is_snapshot)) AS resting
        FROM stored_book_diffs FINAL
        ARRAY JOIN `levels.side` AS side, `levels.price` AS price, `levels.size` AS size
        PREWHERE feed = {feed:String} AND symbol = {symbol:String} AND ts_recv BETWEEN ts_first AND ts_last
            AND place_of(ts_recv, is_snapshot) >= snapshots[column_of(ts_recv) + 1]
        WHERE price >= low AND price < low + row_height * rows
        GROUP BY side, price, since
    ),
    -- A level's size rests until its next change or the next snapshot.
    rests AS
    (
        SELECT
            price, resting, since,
            least(next_snapshot[since + 1], lead(since, 1, columns) OVER (PARTITION BY side, price ORDER BY since)) AS until
        FROM levels
    )
SELECT
    toUInt16(intDiv(price - low, row_height)) AS row,
    arrayMap(
        (size, column) -> if(has(blank, column), NULL, size),
        arrayCumSum(sumResample(0, {columns:UInt16}, 1)(change, at)), range(columns)) AS sizes
FROM rests
ARRAY JOIN [since, until] AS at, [resting, -resting] AS change
WHERE resting > 0
GROUP BY row
ORDER BY row
