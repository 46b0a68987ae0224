"""What is usual on a network: the forecasts of model.py, and the rolling baseline that each window is embedded with."""
