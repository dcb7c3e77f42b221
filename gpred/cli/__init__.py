"""The gpred command."""
