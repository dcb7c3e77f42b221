"""Linear algebra at given parameters: likelihood, score, solutions and error variances."""
