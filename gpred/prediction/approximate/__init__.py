"""Approximate error variances, for evaluations whose equations are too large to factorise."""
