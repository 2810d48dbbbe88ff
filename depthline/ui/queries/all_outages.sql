-- When each book was not live, and why: the rule of the gaps view, for every book in one pass.
WITH
    {start:DateTime64(9, 'UTC')} AS start,
    {end:DateTime64(9, 'UTC')} AS end,
    -- A live book publishes a snapshot at the start of every hour.
    toDateTime64(toStartOfHour(greatest(start - INTERVAL 1 MINUTE, toDateTime64(0, 9, 'UTC'))), 9, 'UTC') AS ts_first,
    end + INTERVAL {{presumed_down_seconds}} SECOND AS ts_last,
    messages AS
    (
        SELECT feed, symbol, ts_recv, is_snapshot, run, seq, status
        FROM stored_book_diffs FINAL
        WHERE ts_recv BETWEEN ts_first AND ts_last AND part = 0
            AND (parts = 1 OR (feed, symbol, ts_recv, is_snapshot) IN (
                SELECT feed, symbol, ts_recv, is_snapshot FROM stored_book_diffs
                WHERE ts_recv BETWEEN ts_first AND ts_last AND parts > 1
                GROUP BY ALL
                HAVING uniqExact(part) = max(parts)))
        UNION ALL
        -- A sentinel message, so that a known book is down until its first message here.
        SELECT feed, symbol, greatest(min(ts_recv), ts_first - INTERVAL 1 NANOSECOND), false, 0, 0, 'down'
        FROM book_status WHERE ts_recv < end
        GROUP BY feed, symbol
    ),
    neighbours AS
    (
        SELECT
            feed, symbol, ts_recv, is_snapshot, run, seq, status,
            lagInFrame(run) OVER around = run AS same_run,
            lagInFrame((run, seq + 1)) OVER around = (run, seq) AS follows,
            leadInFrame(ts_recv, 1, ts_last) OVER around AS ts_next,
            leadInFrame(run) OVER around = run AND leadInFrame(seq) OVER around != seq + 1 AS precedes_hole
        FROM messages
        WINDOW around AS (PARTITION BY feed, symbol ORDER BY ts_recv, is_snapshot, seq ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING)
    ),
    -- A message keeps its book live for up to {{presumed_down_seconds}} s, if none has gone missing since a snapshot.
    judged AS
    (
        SELECT
            *,
            anyLastIf(is_snapshot AND status = 'live', is_snapshot OR NOT follows OR status != 'live') OVER so_far AS is_live,
            status = 'live' AND NOT is_live AND NOT same_run
                AND run <= max(run) OVER (PARTITION BY feed, symbol ORDER BY ts_recv, is_snapshot, seq ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS overlaps,
            ts_next >= ts_recv + INTERVAL {{presumed_down_seconds}} SECOND AS falls_silent,
            multiIf(
                NOT is_live, ts_recv,
                falls_silent, ts_recv + INTERVAL {{presumed_down_seconds}} SECOND,
                precedes_hole, ts_recv + INTERVAL 1 NANOSECOND,
                ts_next) AS ts_lapse
        FROM neighbours
        WINDOW so_far AS (PARTITION BY feed, symbol ORDER BY ts_recv, is_snapshot, seq ROWS UNBOUNDED PRECEDING)
        QUALIFY ts_lapse < ts_next
    ),
    outages AS
    (
        SELECT
            toString(feed) AS feed, toString(symbol) AS symbol, min(ts_lapse) AS ts_began, max(ts_next) AS ts_ended,
            argMin((is_live AND falls_silent) OR ts_recv < ts_first, ts_lapse) AS is_silence, max(overlaps) AS has_overlap
        FROM
        (
            SELECT *, countIf(is_new) OVER (PARTITION BY feed, symbol ORDER BY ts_lapse) AS outage
            FROM (SELECT *, ts_lapse != lagInFrame(ts_next) OVER (PARTITION BY feed, symbol ORDER BY ts_lapse) AS is_new FROM judged)
        )
        GROUP BY feed, symbol, outage
    ),
    causes AS
    (
        SELECT toString(s.feed) AS feed, toString(s.symbol) AS symbol, ts_recv, toString(status) AS said, reason AS why
        FROM book_status AS s
        WHERE ts_recv < end
        QUALIFY said = 'live' OR lagInFrame(said, 1, 'live') OVER (PARTITION BY feed, symbol ORDER BY ts_recv) = 'live'
    )
SELECT
    outages.feed AS feed, outages.symbol AS symbol, greatest(ts_began, start) AS ts_start, least(ts_ended, end) AS ts_end,
    if(has_overlap OR said IN ('', 'live'), 'down', said) AS status,
    multiIf(
        has_overlap, 'overlapping runs: two collectors or captures stored this book at once',
        said NOT IN ('', 'live'), why,
        is_silence, 'no heartbeat: nothing was stored for {{presumed_down_seconds}} s',
        'missing messages: some were not stored') AS reason
FROM outages
ASOF LEFT JOIN causes ON outages.feed = causes.feed AND outages.symbol = causes.symbol AND ts_began >= ts_recv
WHERE ts_start < ts_end
ORDER BY feed, symbol, ts_start
