"""The web page that shows a network's timeline and incidents, served live or written as a self-contained report."""
