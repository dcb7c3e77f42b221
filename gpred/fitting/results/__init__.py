"""The public results of ``Fit``, a file for each kind."""
