"""Raw records, capture files, Avro, and exact numbers and times."""
