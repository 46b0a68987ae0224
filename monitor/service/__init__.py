"""`edgetide run`: the loops over Kafka and standard input, and what they show to the outside."""
