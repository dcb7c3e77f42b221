"""Results become figures and one HTML page."""
