"""What is kept of the past: the outcome of each window, the timeline, the incidents, and the notices to send."""
