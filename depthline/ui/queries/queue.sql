-- The orders resting at one price, first to trade first. None unless the book's levels are live too.
SELECT side, queue_position, order_id, user, size, size_ahead, ts_placed, count() OVER () AS queue_length
FROM orders_at(feed = {feed:String}, symbol = {symbol:String}, ts = {ts:DateTime64(9, 'UTC')})
WHERE price = {price:Decimal(76, 18)} AND
(
    SELECT count() FROM _live_span_of_book_diffs(feed = {feed:String}, symbol = {symbol:String}, ts = {ts:DateTime64(9, 'UTC')})
) > 0
ORDER BY queue_position
LIMIT 500
