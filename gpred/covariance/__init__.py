"""Covariance matrices that have parameters: one structure a module."""
