"""The iterative engine, which solves the equations by conjugate gradients."""
