"""Markov chains: elimination without subtraction, recurrent classes and stationary masses."""
