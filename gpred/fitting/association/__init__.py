"""The association scan: each marker in turn as a fixed effect of a fitted model."""
