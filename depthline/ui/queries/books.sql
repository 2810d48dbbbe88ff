-- Every book that has ever had a status.
SELECT feed, symbol, any(venue) AS venue FROM book_status GROUP BY feed, symbol ORDER BY feed, symbol
