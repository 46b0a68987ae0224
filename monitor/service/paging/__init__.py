"""Tells people of incidents: rules.py decides what is told, and notifier.py gives it to a courier for each receiver."""
