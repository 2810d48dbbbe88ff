-- The feed that stored this market's executions around a period: this one, or else another of the same venue.
WITH {start:DateTime64(9, 'UTC')} AS start, {end:DateTime64(9, 'UTC')} AS end
SELECT feed
FROM stored_executions
WHERE symbol = {symbol:String} AND ts_event BETWEEN start - INTERVAL 1 HOUR AND end + INTERVAL 1 HOUR
    AND venue IN (SELECT venue FROM book_status WHERE feed = {feed:String})
GROUP BY feed
ORDER BY feed != {feed:String}, feed
LIMIT 1
