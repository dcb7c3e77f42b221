"""The choice of method and engine, the fitted model, and prediction from it."""
