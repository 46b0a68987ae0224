"""Sends records to people and programs: to a webhook as JSON, and through Apprise as a message."""
