"""The sparse engine, which factorises the mixed model equations."""
