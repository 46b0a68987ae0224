"""What survives a restart: the stored format, its migrations, and the shard that is saved as one unit."""
