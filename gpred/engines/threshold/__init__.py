"""Laplace's approximation to the likelihood of a threshold trait."""
