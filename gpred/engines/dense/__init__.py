"""The dense engine, which factorises V itself and takes every model."""
