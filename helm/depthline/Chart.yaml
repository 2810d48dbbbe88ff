apiVersion: v2
name: depthline
description: Order books from raw venue feeds, through Kafka into ClickHouse.
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.27.0-0"
keywords: [order-book, market-data, kafka, clickhouse]
