"""The Faust worker, which runs the sessions against Kafka with exactly-once output."""
