"""What happened? The sentence, the figures and the pictures of an alert."""
