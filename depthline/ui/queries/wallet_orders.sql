-- One wallet's resting orders, best first, with the sides alternating. None unless the book's levels are live too.
SELECT side, price, size, queue_position, size_ahead, order_id, ts_placed, count() OVER () AS total
FROM orders_at(feed = {feed:String}, symbol = {symbol:String}, ts = {ts:DateTime64(9, 'UTC')})
WHERE user = lower({wallet:String}) AND
(
    SELECT count() FROM _live_span_of_book_diffs(feed = {feed:String}, symbol = {symbol:String}, ts = {ts:DateTime64(9, 'UTC')})
) > 0
ORDER BY row_number() OVER (PARTITION BY side ORDER BY if(side = 'bid', -price, price), queue_position), side
LIMIT 200
