"""Solving one Bellman equation on a grid: a stationary problem, or a single time step."""
