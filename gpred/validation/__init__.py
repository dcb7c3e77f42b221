"""Folds, predictions for held-out records, and their metrics."""
