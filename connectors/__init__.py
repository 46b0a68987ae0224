"""The outside: files and log formats, Kafka, Prometheus."""
