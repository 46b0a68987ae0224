"""Models that learn from past windows, and forecast each subject's counts, volumes and partners in the next."""
