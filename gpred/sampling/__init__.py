"""Finding the parameters and error variances by random draws."""
