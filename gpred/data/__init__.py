"""Labelled genotypes and pedigrees, and their quality control."""
