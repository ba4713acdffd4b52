"""Solvers for one policy's equation."""
