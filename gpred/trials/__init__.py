"""A trial's design, the checks of a model against it, and the analysis in two stages."""
