"""Kafka clients, topics and message framing."""
