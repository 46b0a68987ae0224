"""The live sources that feed one network, with its state in a directory. Kafka has a folder of its own."""
