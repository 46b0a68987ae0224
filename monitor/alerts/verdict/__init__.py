"""Is the window anomalous? Each check is calibrated, and the strongest is compared with the false-alarm budget."""
