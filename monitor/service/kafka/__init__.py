"""What only the Kafka loop needs: its topics, its shards, and how long it waits for the brokers."""
