"""The web server: health checks and metrics for machines, pages for people, and a JSON API for both."""
