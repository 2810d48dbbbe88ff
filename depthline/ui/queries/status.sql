-- This book's last published status. A collector that dies publishes none.
SELECT status, reason
FROM book_status
WHERE feed = {feed:String} AND symbol = {symbol:String} AND ts_recv <= {ts:DateTime64(9, 'UTC')}
ORDER BY ts_recv DESC
LIMIT 1
