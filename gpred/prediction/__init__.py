"""From a solved model to candidates, their values and their errors."""
