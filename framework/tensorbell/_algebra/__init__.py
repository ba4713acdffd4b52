"""Tensors, matrices, equations and graphs."""
