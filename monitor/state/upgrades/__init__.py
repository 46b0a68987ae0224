"""All that knows of an earlier version: its formats of state, and the way in which it read some logs."""
