"""A table and its terms become y, X, Z and a list of parameters."""
