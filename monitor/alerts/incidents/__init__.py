"""Anomalous windows become incidents, which open, go on and end, and which people can mute."""
