"""How surprising a value is: tails of distributions, sums of evidence, and calibration against a stream's own past."""
