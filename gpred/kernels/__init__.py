"""Covariance among named levels: genomic, pedigree, Kronecker, single-step."""
