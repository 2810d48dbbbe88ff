-- `sinks/record_tables.py` expands each line.

-- Some fills have no trade id, and a wallet can trade with itself.
{{record executions v1 by ts_event, ifNull(trade_id, 0), user, side, order_id, size}}
{{record liquidations v1 by ts_event, ifNull(trade_id, 0), user, side, order_id, size}}
{{record derivative-ticker v1 by ts_recv, ifNull(ts_event, ts_recv)}}
{{record funding v1 by ts_event}}
{{record order-statuses v1 by ts_recv, order_id, status}}
{{record trade-status v1 by ts_recv, leg}}

CREATE TABLE IF NOT EXISTS {{database}}._backfilled {{on_cluster}}
(
    feed String COMMENT 'The feed name that the rows got.',
    file String COMMENT 'Its key below the root of the archive.',
    symbol String COMMENT 'The market whose rows from this file are all stored.',
    size UInt64 COMMENT 'Of the file, in bytes. 0 if it is to be downloaded again.',
    ts_stored DateTime64(9, 'UTC') DEFAULT now64(9) COMMENT 'When this was recorded, by the server''s clock.'
)
ENGINE = {{replicated}}ReplacingMergeTree(ts_stored)
ORDER BY (feed, file, symbol);
