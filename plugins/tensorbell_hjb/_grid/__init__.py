"""Grids, and the evaluation of coefficients on them."""
