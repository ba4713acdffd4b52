"""Implicit time steps of a diffusion in one variable."""
