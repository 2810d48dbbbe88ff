-- The latest instrument definition for each feed and symbol.
SELECT *
FROM {{database}}.stored_instruments
ORDER BY feed, symbol, ts_recv DESC
LIMIT 1 BY feed, symbol
