"""What is usual on a network: the baseline of recent transitions, its embedding and its communities."""
