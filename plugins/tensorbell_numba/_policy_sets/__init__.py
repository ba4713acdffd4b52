"""Compiled policy sets: the assembly of equations, and policy improvement."""
