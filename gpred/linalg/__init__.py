"""Dense and sparse factorisations, with no statistics in them."""
