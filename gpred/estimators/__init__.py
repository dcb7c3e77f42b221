"""How the parameters are found."""
