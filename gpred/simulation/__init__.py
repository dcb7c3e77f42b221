"""Simulated populations, and studies that compare estimators on them."""
