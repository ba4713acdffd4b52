"""Impulses and pushes on a grid: the alternatives to continuing that take no time."""
