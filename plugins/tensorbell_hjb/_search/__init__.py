"""Maximising many functions of a few real arguments at once, without their derivatives."""
