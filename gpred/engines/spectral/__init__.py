"""The spectral engine, for one kernel after its eigendecomposition."""
