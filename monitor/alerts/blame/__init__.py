"""Who did it? The vertices and communities that caused an anomaly are told apart from those that only felt it."""
