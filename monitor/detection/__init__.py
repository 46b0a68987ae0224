"""The detector, which turns each window into findings. Start at `Detector.examine` in detector.py."""
