-- Each step of a window, and whether one book was live at its first instant.
WITH
    greatest(toInt64(round({step:Float64} * 1e9)), 1) AS step_ns,
    ts -> intDiv(toUnixTimestamp64Nano(ts) + step_ns - 1, step_ns) AS first_step_from
SELECT
    nth, ts,
    toBool(nth IN
    (
        SELECT arrayJoin(range(
            first_step_from(greatest(ts_start, {start:DateTime64(9, 'UTC')})),
            first_step_from(least(ts_end, {end:DateTime64(9, 'UTC')}))))
        FROM {{database}}._periods(
            topic = 'book-diffs', feed = {feed:String}, symbol = {symbol:String},
            start = {start:DateTime64(9, 'UTC')}, end = {end:DateTime64(9, 'UTC')})
        WHERE state = 'live'
    )) AS is_live
FROM {{database}}._steps(start = {start:DateTime64(9, 'UTC')}, end = {end:DateTime64(9, 'UTC')}, step = {step:Float64})
