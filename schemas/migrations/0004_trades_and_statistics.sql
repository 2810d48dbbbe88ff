-- `sinks/record_tables.py` expands each line.

-- Some fills have no trade id, and a wallet can trade with itself.
{{record executions v1 by ts_event, ifNull(trade_id, 0), user, side, order_id, size}}
{{record liquidations v1 by ts_event, ifNull(trade_id, 0), user, side, order_id, size}}
{{record derivative-ticker v1 by ts_recv, ifNull(ts_event, ts_recv)}}
{{record funding v1 by ts_event}}
{{record order-statuses v1 by ts_recv, order_id, status}}
{{record trade-status v1 by ts_recv, leg}}
