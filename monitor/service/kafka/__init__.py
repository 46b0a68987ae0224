"""The Kafka source and store, with what only they need: topics, group membership, loading shards, and timeouts."""
