"""The few numbers that every model and check shares, so that none of them has its own."""

PSEUDOCOUNT = 0.5  # Jeffreys' prior, for a share or a rate of which nothing is known beforehand
PRIOR = 5.0  # observations; the weight of what is known of similar subjects, so that a quiet one is judged like them
ENOUGH = 10  # observations; a spread that is estimated from fewer is too noisy to judge by
HARMLESS = 2.0  # standard deviations; real subjects are this far off for many windows on end
OUTLIER = 3.0  # standard deviations; no value counts for more, so that one subject or one incident does not set a model
