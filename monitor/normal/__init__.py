"""What is usual on a network. model.py is what decides; baseline.py and embedder.py give the paper's own p-values."""
