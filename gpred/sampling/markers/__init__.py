"""Bayesian regressions on markers: their priors, their step of the sampler, and their results."""
