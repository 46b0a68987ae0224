"""Each window's embedding of formation (Y) and dissolution (Z), together with the rolling baseline."""
