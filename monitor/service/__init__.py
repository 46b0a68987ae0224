"""The long-running service behind `edgetide run`: its Kafka and standard-input loops, logs, metrics and HTTP server."""
