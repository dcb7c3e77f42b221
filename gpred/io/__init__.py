"""Files to and from genotypes, pedigrees, kernels and tables, one module a format."""
