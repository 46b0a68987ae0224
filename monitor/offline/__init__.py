"""Work on recorded or simulated data: the paper's analysis, evaluation, simulation and advice on settings."""
