"""Code that talks to the outside: files and log formats, Kafka, Prometheus, and the receivers of notifications."""
