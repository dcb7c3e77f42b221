"""The blocked engine, for a series of trials: a block for each, and what crosses them."""
